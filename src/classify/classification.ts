import type { Kind } from "./kind.ts"

/**
 * What `classify` answers, and what a `classify` option of your own must answer.
 *
 * @example
 * const mine = (error: unknown): Classification =>
 *   error instanceof QueueFull ? { kind: "throttled", retryAfter: 500 } : classify(error)
 */
export interface Classification {
  readonly kind: Kind
  /** The wait that the failure asks for, in milliseconds. */
  readonly retryAfter?: number | undefined
}
