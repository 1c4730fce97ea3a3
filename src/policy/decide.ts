// The one place that decides whether to retry and how long to wait. It reads no clock and changes nothing.
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { isPromiseLike } from "effect/Predicate"
import { peek } from "../errors/causes.ts"
import { invalid } from "../errors/invalid-policy.ts"
import { isPermanent } from "../errors/permanent.ts"
import { backoffFor, between, type Draw, type Pause } from "./backoff.ts"
import { toMillis } from "./fields.ts"
import type { Reason } from "./options.ts"
import type { Settings } from "./settings.ts"

/** A failed attempt, and where its call stands. Times are milliseconds. */
export interface Failure {
  readonly error: unknown
  /** Attempts so far, hedges included. */
  readonly attempt: number
  readonly elapsed: number
  /** How long the failed attempt ran. */
  readonly ranFor: number
  /** Time until the deadline of an enclosing call or request. */
  readonly inheritedTime: number
  /** An inner retry gave up on this error, and this call was told to leave it at that. */
  readonly spent: boolean
  /** The "error" is a result that `until` turned down, which is not for `retryIf` to judge. */
  readonly rejected: boolean
}

/** The decision to go on. It is also all the state that the next decision needs. */
export interface Wait extends Pause {
  /** Which wait this is, from 1, since the last reset. */
  readonly n: number
  /** Attempts that a reset took off the count. */
  readonly forgiven: number
}

/** A predicate's answer. An async one would otherwise always count as yes. */
export const answerOf = (field: string, answer: unknown): boolean => {
  if (isPromiseLike(answer) || Effect.isEffect(answer)) {
    if (isPromiseLike(answer)) answer.then(undefined, () => {})
    throw invalid(field, answer, "must return true or false at once")
  }
  return Boolean(answer)
}

export const saysNotRetryable = (error: unknown): boolean =>
  peek(error, "isRetryable") === false || peek(error, "retryable") === false

/** Why this error is not to be retried, whatever the limits. */
export const refusal = ({ retryIf, protocol }: Settings, failure: Failure): Reason | undefined => {
  const { error, attempt, elapsed } = failure
  const reason = isPermanent(error)
    ? "permanent"
    : (protocol?.veto(error) ?? (failure.spent ? "nested" : undefined))
  if (reason || failure.rejected) return reason
  if (retryIf) return answerOf("retryIf", retryIf(error, { attempt, elapsed })) ? undefined : "retryIf"
  return saysNotRetryable(error) ? "permanent" : undefined
}

/** The wait that the error asks for, in milliseconds. */
export const hintOf = ({ retryAfter, schedule }: Settings, error: unknown): number | undefined => {
  if (!retryAfter) {
    const own = peek(error, "retryAfter")
    const hint = Duration.isDuration(own) ? own : peek(peek(error, "reason"), "retryAfter")
    return Duration.isDuration(hint) && !schedule ? toMillis(hint) : undefined
  }
  const answer = retryAfter(error) ?? NaN
  const hint = toMillis(answer)
  // A missing or past header usually arrives here as NaN or a negative number: that is no hint.
  if (hint === undefined && typeof answer !== "number" && !Duration.isDuration(answer)) {
    throw invalid("retryAfter", answer, "must return a duration or undefined")
  }
  return hint
}

/**
 * "Wait this long" or "stop, for this reason".
 *
 * A foreign Schedule must not be stepped for an error that is refused, so the caller asks `refusal`
 * itself, and then passes the Schedule's wait as `scheduled`.
 */
export const decide = (
  settings: Settings,
  last: Wait | undefined,
  failure: Failure,
  draw: Draw,
  scheduled?: number
): Wait | Reason => {
  const refused = scheduled === undefined ? refusal(settings, failure) : undefined
  if (refused) return refused

  const reset = failure.ranFor >= settings.resetAfter
  const previous = reset ? undefined : last
  const forgiven = reset ? failure.attempt - 1 : (last?.forgiven ?? 0)
  if (failure.attempt - forgiven >= settings.attempts) return "attempts"

  const hint = hintOf(settings, failure.error) ?? 0
  if (hint > settings.maxRetryAfter || hint === Infinity) return "retryAfter"

  const n = (previous?.n ?? 0) + 1
  const pause: Pause =
    scheduled === undefined ? backoffFor(settings, n, failure, draw, previous) : { delay: scheduled }
  // Up to 10% more, so that clients given the same hint do not all return at once.
  const delay = Math.max(pause.delay, between(hint, hint + hint / 10, draw))
  const timeLeft = Math.min(settings.deadline - failure.elapsed, failure.inheritedTime)
  return delay >= timeLeft && timeLeft < Infinity ? "deadline" : { delay, parts: pause.parts, n, forgiven }
}
