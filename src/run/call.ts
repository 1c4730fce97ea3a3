import type * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type * as Pull from "effect/Pull"
import { exhaustedSince } from "../errors/exhausted.ts"
import { type DeadlineExceeded, ResultRejected } from "../errors/failures.ts"
import { begin, Course } from "../policy/course.ts"
import type { Failure } from "../policy/decide.ts"
import { inheritedTime } from "../policy/enclosing.ts"
import type { Reason } from "../policy/options.ts"
import { monotonic } from "../policy/time.ts"
import type { Attempt } from "./attempt.ts"
import type { Plan } from "./plan.ts"

/** Types are settled at the entry points; the loop passes values and errors through unread. */
export type Outcome = Effect.Effect<unknown, unknown>

export type Operation = (attempt: Attempt) => Outcome

// Reading the clock is a good part of a successful call's cost, so it is skipped when nobody asks.
const needsTime = ({ given, deadline, resetAfter, backoff, retryIf }: Plan): boolean =>
  deadline < Infinity ||
  resetAfter < Infinity ||
  typeof backoff !== "string" ||
  (retryIf ?? given.onRetry ?? given.onGiveUp) !== undefined

export const beginCall = (plan: Plan, context: Context.Context<never>): number | undefined =>
  begin(plan, context, needsTime(plan))

/** A call whose first attempt is about to start. */
export const newCall = (plan: Plan, context: Context.Context<never>, operation: Operation): Call =>
  new Call(plan, context, operation, beginCall(plan, context))

/** A call that begins with the failure of work that was under way. It does not fund the budget. */
export const recoveryCall = (plan: Plan, context: Context.Context<never>, operation: Operation): Call => {
  const call = new Call(plan, context, operation, monotonic(context))
  call.depositedAt = undefined
  return call
}

/** One run of the loop. */
export class Call extends Course<Plan> {
  readonly operation: Operation
  /** Attempts started, hedges included. */
  attempts = 0
  lastError: unknown = undefined
  /** The whole failure that `lastError` came from, with its annotations. It is let go for the wait. */
  lastCause: Cause.Cause<unknown> | undefined = undefined
  /** Why it gave up, once it has. */
  reason: Reason | undefined = undefined
  /** Set when the deadline cuts an attempt short. */
  expiry: DeadlineExceeded | undefined = undefined
  /** Primitives that inner retries gave up on during this attempt; objects are in the ledger. */
  exhaustedValues: Array<unknown> | undefined = undefined
  /** A foreign Schedule's step. */
  step:
    | ((now: number, error: unknown) => Pull.Pull<[unknown, Duration.Duration], unknown, unknown>)
    | undefined = undefined
  /** False when the attempt is the caller's own block, which the deadline cannot cut short. */
  interruptible = true
  /** `elapsed` when the current attempt began. */
  attemptStart = 0
  private start: number | undefined

  constructor(plan: Plan, context: Context.Context<never>, operation: Operation, began: number | undefined) {
    super(plan, context, began)
    this.operation = operation
    this.start = began
  }

  elapsed(): number {
    return this.start === undefined ? 0 : this.now() - this.start
  }

  /**
   * A timer set for this `elapsed` has fired, so that much time has passed, even if the clock says less:
   * real timers may fire a millisecond early, and fake ones may not move the clock at all.
   */
  reach(elapsed: number): void {
    if (this.start !== undefined) this.start = Math.min(this.start, this.now() - elapsed)
  }

  /** Until this call's deadline or an inherited one, whichever is sooner. */
  timeLeft(): number {
    return Math.min(this.settings.deadline - this.elapsed(), inheritedTime(this.context))
  }

  describe(error: unknown): Failure {
    const { retryExhausted, until } = this.settings.given
    const elapsed = this.elapsed()
    const exhausted = exhaustedSince(error, this.serial) || this.exhaustedValues?.includes(error) === true
    return {
      error,
      attempt: this.attempts,
      elapsed,
      ranFor: elapsed - this.attemptStart,
      inheritedTime: inheritedTime(this.context),
      spent: exhausted && retryExhausted === false,
      rejected: until !== undefined && error instanceof ResultRejected && !exhausted
    }
  }
}
