// What the rules need of a response, whether it is fetch's or Effect's.
import { isObject } from "effect/Predicate"

export interface Answer {
  readonly status: number
  readonly headers: object
}

export const headerOf = ({ headers }: Pick<Answer, "headers">, name: string): string | undefined => {
  const value: unknown =
    isObject(headers) && typeof headers.get === "function" ? headers.get(name) : headers[name as never]
  return typeof value === "string" ? value.trim() : undefined
}

export const SHOULD_RETRY = "x-should-retry"
export const RETRY_ATTEMPT = "retry-attempt"
export const REQUEST_TIMEOUT = "request-timeout-ms"
export const IDEMPOTENCY_KEY = "idempotency-key"

export const TRANSIENT_STATUSES: ReadonlyArray<number> = [408, 429, 500, 502, 503, 504]

/** A header that is a plain decimal. `Number` alone would take "", "+3", "1e3" and "0x10". */
export const decimalOf = (value: string | undefined): number | undefined =>
  value !== undefined && /^\d+(\.\d+)?$/.test(value) ? Number(value) : undefined
