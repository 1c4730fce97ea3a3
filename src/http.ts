export { withRetry, type WithRetryOptions } from "./http/with-retry.ts"
export { guardEffect } from "./server/guard-effect.ts"
