// Asks the user's predicates, and checks what they answer.
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { isPromiseLike } from "effect/Predicate"
import { type Classification, classificationOf } from "../classify/classification.ts"
import type { Kind } from "../classify/kind.ts"
import { invalid } from "../errors/invalid-policy.ts"
import { toMillis } from "../options/durations.ts"
import type { Failure } from "./decide.ts"
import type { PolicyPlan } from "./plan.ts"

/** A predicate's answer. An async one would otherwise always count as yes. */
export const answerOf = (field: string, answer: unknown): boolean => {
  if (isPromiseLike(answer) || Effect.isEffect(answer)) {
    if (isPromiseLike(answer)) answer.then(undefined, () => {})
    throw invalid(field, answer, "must return true or false at once")
  }
  return Boolean(answer)
}

export const askClassify = ({ classify }: PolicyPlan, error: unknown): Classification | undefined =>
  classify && classificationOf(classify, error)

export const askRetryIf = (
  { retryIf }: PolicyPlan,
  { error, attempt, elapsed }: Pick<Failure, "error" | "attempt" | "elapsed">,
  kind: Kind | undefined
): boolean => answerOf("retryIf", retryIf?.(error, kind ? { attempt, elapsed, kind } : { attempt, elapsed }))

export const askRetryAfter = ({ retryAfter }: PolicyPlan, error: unknown): number | null => {
  const answer = retryAfter?.(error) ?? NaN
  const hint = toMillis(answer)
  // A missing or past header usually arrives here as NaN or a negative number: that is no hint.
  if (hint === undefined && typeof answer !== "number" && !Duration.isDuration(answer)) {
    throw invalid("retryAfter", answer, "must return a duration or undefined")
  }
  return hint ?? null
}
