import { peek } from "../errors/causes.ts"
import type { Kind } from "./kind.ts"

/** What a family of errors knows. The first row that matches a code gives its kind. */
export type Table = ReadonlyArray<readonly [Kind, RegExp]>

export const kindIn = (table: Table, code: string): Kind | undefined =>
  table.find(([, codes]) => codes.test(code))?.[0]

/** A field of an error if it is text, and otherwise "", which is in no table. */
export const textAt = (error: unknown, key: string): string => {
  const value = peek(error, key)
  return typeof value === "string" ? value : ""
}

/** Many clients leave `name` at "Error", and differ only in their classes. */
export const nameOf = (error: unknown): string => {
  const name = textAt(error, "name")
  return name === "Error" ? textAt(peek(error, "constructor"), "name") : name
}
