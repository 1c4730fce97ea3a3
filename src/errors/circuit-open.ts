import * as Data from "effect/Data"

/**
 * A Breaker sent the call away, and it had no error of its own to fail with.
 *
 * @example
 * if (error instanceof CircuitOpen) return cached
 */
export class CircuitOpen extends Data.TaggedError("CircuitOpen")<{
  /** Above 0 if the last attempt ended in a response or result, which was let go before the wait. */
  readonly attempts: number
  /** Milliseconds until the circuit lets a probe through, or `undefined` while one is running. */
  readonly retryAfter: number | undefined
}> {
  override get message(): string {
    return this.retryAfter === undefined
      ? "The circuit is open, until a probe that is running succeeds"
      : `The circuit is open (retry after ${this.retryAfter} ms)`
  }
}
