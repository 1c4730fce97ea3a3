export { type Answer, decimalOf, headerOf } from "../classify/headers.ts"
export { SHOULD_RETRY } from "../classify/http.ts"

export const RETRY_ATTEMPT = "retry-attempt"
export const REQUEST_TIMEOUT = "request-timeout-ms"
export const IDEMPOTENCY_KEY = "idempotency-key"

export const TRANSIENT_STATUSES: ReadonlyArray<number> = [408, 429, 500, 502, 503, 504]
