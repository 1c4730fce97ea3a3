// The words that our clients and guards share.
export const RETRY_ATTEMPT = "retry-attempt"
export const REQUEST_TIMEOUT = "request-timeout-ms"
export const IDEMPOTENCY_KEY = "idempotency-key"

/** Idempotent by RFC 9110, section 9.2.2, and QUERY by its own specification. */
export const IDEMPOTENT: ReadonlyArray<string> = ["GET", "HEAD", "OPTIONS", "TRACE", "PUT", "DELETE", "QUERY"]
