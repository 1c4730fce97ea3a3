// gRPC: a numeric `code` with `metadata`. Pushback is defined by gRFC A6.
import { peek } from "../errors/causes.ts"
import { decimalOf } from "./headers.ts"
import type { Kind } from "./kind.ts"
import { kindIn, type Table } from "./table.ts"

const CODES: Table = [
  ["throttled", /^8$/], // RESOURCE_EXHAUSTED
  ["unapplied", /^10$/], // ABORTED
  ["uncertain", /^(4|14)$/], // DEADLINE_EXCEEDED, UNAVAILABLE
  ["permanent", /^([1-9]|1[0-6])$/]
]

/** The values of the pushback trailer; `undefined` if the error is not gRPC's. */
const pushbacks = (error: object): Array<string> | undefined => {
  const metadata = peek(error, "metadata")
  const get = peek(metadata, "get")
  const isStatus = typeof peek(error, "code") === "number" && typeof get === "function"
  const values: unknown = isStatus && get.call(metadata, "grpc-retry-pushback-ms")
  return Array.isArray(values) ? values : undefined
}

export const grpcHint = (error: object): number | undefined => decimalOf(pushbacks(error)?.[0])

export const grpcKind = (error: object): Kind | undefined => {
  const values = pushbacks(error)
  if (!values) return undefined
  // A pushback that is negative, or no number, means "do not retry".
  if (values.length > 0 && grpcHint(error) === undefined) return "permanent"
  return kindIn(CODES, String(peek(error, "code")))
}
