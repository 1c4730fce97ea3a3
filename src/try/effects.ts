// The `Try` of "effect-retry".
import type * as Effect from "effect/Effect"
import type * as Result from "effect/Result"
import type * as Schedule from "effect/Schedule"
import type { AttemptTimeout, DeadlineExceeded } from "../errors/failures.ts"
import type { Unwrapped } from "../errors/permanent.ts"
import { effectHost } from "../run/effect-host.ts"
import type {
  AnySchedule,
  GiveUpEvent,
  InferredOptions,
  Needs,
  OptionName,
  Raises,
  RetryEvent
} from "../run/options.ts"
import { checkOptions, planOf, retryFields } from "../run/plan.ts"
import { effectOperation, orDefect, type Piped, type Retriable, withOptionalOptions } from "../run/retry.ts"
import {
  pollFields,
  type PollOptions,
  pollPlan,
  pollToTry,
  retryToTry,
  type Value,
  type Why
} from "./loops.ts"
import type { Try } from "./model.ts"

export * from "./run.ts"
export * from "./values.ts"

/**
 * Like `retry`, but it never fails: the outcome is a Try, with its attempts, times and reason.
 *
 * @example
 * const outcome = yield* Try.retry(op, { attempts: 3 })
 */
export const retry = withOptionalOptions((op, options) =>
  orDefect(() => {
    const plan = planOf(options, retryFields)
    return retryToTry(plan, effectOperation(op), effectHost)
  })
) as {
  <A, E, R, S extends AnySchedule<NoInfer<E>>>(
    op: Retriable<A, E, R>,
    policy: S
  ): Effect.Effect<
    Try<A, Raises<A, E, never, never, S, never>["error"]>,
    never,
    R | Needs<S, never>["services"]
  >
  <A, E, R, Keys extends OptionName = never, Defects = never, S = never, Retried = never, GaveUp = never>(
    op: Retriable<A, E, R>,
    options?: InferredOptions<NoInfer<A>, E, Keys, Defects, S, Retried, GaveUp>
  ): Effect.Effect<
    Try<A, Raises<A, E, Keys, Defects, S, Retried | GaveUp>["error"]>,
    never,
    R | Needs<S, Retried | GaveUp>["services"]
  >
  <S extends AnySchedule<never>>(
    policy: S
  ): <A, E extends (S extends AnySchedule<infer In> ? In : never), R>(
    op: Retriable<A, E, R>
  ) => Effect.Effect<
    Try<A, Raises<A, E, never, never, S, never>["error"]>,
    never,
    R | Needs<S, never>["services"]
  >
  <A, E, Keys extends OptionName = never, Defects = never, S = never, Retried = never, GaveUp = never>(
    options?: InferredOptions<A, E, Keys, Defects, S, Retried, GaveUp>
  ): <A1 extends A, E1 extends E, R>(
    op: Piped<A1, E1, R, A, E>["op"]
  ) => Effect.Effect<
    Try<A1, Raises<A1, E1, Keys, Defects, S, Retried | GaveUp>["error"]>,
    never,
    R | Needs<S, Retried | GaveUp>["services"]
  >
}

/**
 * Repeats an operation until it answers `Try.stop(value)`, and gives the last Try. An error is not retried.
 *
 * @example
 * Try.poll(Effect.map(status, (state) => (state === "ready" ? Try.stop(state) : Try.again(state))))
 */
export const poll = ((op: unknown, options: unknown) =>
  orDefect(() => {
    const plan = pollPlan(checkOptions(options, pollFields))
    return pollToTry(plan, effectOperation(op), effectHost)
  })) as <
  Answer extends Result.Result<unknown, unknown>,
  E,
  R,
  Keys extends keyof PollOptions = never,
  Asked = never,
  Retried = never,
  GaveUp = never
>(
  op: Retriable<Answer, E, R>,
  policyOrOptions?:
    | Schedule.Schedule<unknown>
    | (Omit<PollOptions, "onAttempt" | "onRetry" | "onGiveUp" | "policy"> & {
        readonly [K in Keys]?: unknown
      } & {
        readonly policy?: Schedule.Schedule<unknown> | undefined
        readonly onAttempt?: ((state: Try<Value<Answer>, Why<Answer>>) => Asked) | undefined
        readonly onRetry?: ((event: RetryEvent) => Retried) | undefined
        readonly onGiveUp?: ((event: GiveUpEvent) => GaveUp) | undefined
      })
) => Effect.Effect<
  Try<
    Value<Answer>,
    Unwrapped<Why<Answer>> | DeadlineExceeded | ("attemptTimeout" extends Keys ? AttemptTimeout : never)
  >,
  Raises<never, E, never, never, never, Asked | Retried | GaveUp>["error"],
  R | Needs<never, Asked | Retried | GaveUp>["services"]
>
