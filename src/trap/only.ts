import { peek } from "../errors/causes.ts"
import * as Field from "../policy/fields.ts"

// A method's type, so that a predicate may declare a narrower parameter.
export type Test = { test(error: unknown): boolean }["test"]

type Matcher = string | (abstract new (...args: never) => unknown) | Test

/** Which errors to catch: an error class, a `_tag`, a predicate, or a list of them. */
export type Only = Matcher | ReadonlyArray<Matcher>

type Matched<O> =
  O extends ReadonlyArray<infer Each>
    ? Matched<Each>
    : O extends string
      ? { readonly _tag: string extends O ? never : O }
      : O extends (abstract new (...args: never) => infer Type) | ((error: unknown) => error is infer Type)
        ? unknown extends Type
          ? never
          : Type
        : never

/** The errors that a filter is sure to catch. With no filter, all of them. */
export type Caught<O> = [O] extends [undefined] ? unknown : Matched<O>

export type Filter = (error: unknown) => boolean

// Classes and built-in constructors have a read-only `prototype`; older error types are plain functions.
const isClass = (value: object): value is abstract new () => unknown => {
  const prototype = Object.getOwnPropertyDescriptor(value, "prototype")
  return prototype?.writable === false || prototype?.value instanceof Error
}

const toFilter = (matcher: unknown): Filter | undefined => {
  if (typeof matcher === "string") return (error) => peek(error, "_tag") === matcher
  if (typeof matcher !== "function") return undefined
  return isClass(matcher) ? (error) => error instanceof matcher : (matcher as Filter)
}

export const onlyField: Field.Field<Filter> = Field.field(
  "an error class, a tag, a predicate, or a list of them",
  (value) => {
    const filters = (Array.isArray(value) ? value : [value]).map(toFilter)
    return filters.includes(undefined) ? undefined : (error) => filters.some((matches) => matches!(error))
  }
)

/** An `AbortError` is how plain code is interrupted, so no filter catches it. */
export const catches = (only: Filter | undefined, error: unknown): boolean =>
  peek(error, "name") !== "AbortError" && (only?.(error) ?? true)
