import * as Effect from "effect/Effect"
import { isPromiseLike } from "effect/Predicate"
import { show } from "../errors/invalid-policy.ts"
import type { Operation, Work } from "./attempt.ts"
import { effectJob } from "./effect-host.ts"
import { runLoop } from "./loop.ts"
import type { AnySchedule, AttemptInfo, InferredOptions, Needs, OptionName, Raises } from "./options.ts"
import { type Plan, planOf, retryFields } from "./plan.ts"

/** An Effect, or a function that makes one for each attempt. */
export type Retriable<A, E, R> = Effect.Effect<A, E, R> | ((info: AttemptInfo) => Effect.Effect<A, E, R>)

/** Naming `A` and `E` a second time lets `pipe` type the callbacks, while a stored retrier stays generic. */
export interface Piped<A1, E1, R, A, E> {
  readonly op:
    | (Effect.Effect<A1, E1, R> & Effect.Effect<A, E, unknown>)
    | ((info: AttemptInfo) => Effect.Effect<A1, E1, R> & Effect.Effect<A, E, unknown>)
}

const notAnEffect = (value: unknown): TypeError =>
  new TypeError(
    `Pass an Effect, or a function that returns one (got ${show(value)}). ` +
      `For Promises, use retryP, or retry from "effect-retry/promise"; for Streams, resume.`
  )

export const effectOperation = (op: unknown): Operation => {
  if (Effect.isEffect(op)) return () => op as Work
  if (typeof op !== "function") throw notAnEffect(op)
  return ({ number, call }) => {
    const effect: unknown = op({ attempt: number, lastError: call.lastError })
    if (Effect.isEffect(effect)) return effect as Work
    if (isPromiseLike(effect)) effect.then(undefined, () => {})
    throw notAnEffect(effect)
  }
}

/** Building an Effect never throws: a mistake in its arguments is a defect, before any attempt. */
export const orDefect = <A, E, R>(build: () => Effect.Effect<A, E, R>): Effect.Effect<A, E, R> => {
  try {
    return build()
  } catch (mistake) {
    return Effect.die(mistake)
  }
}

/** An Effect that runs the loop afresh each time. */
export const retryWith = (plan: Plan, operation: Operation): Work =>
  Effect.withFiber((fiber) => runLoop(effectJob(plan, fiber.context, operation)))

/** Tells `f(op, options?)` from `f(options?)(op)`. The options are optional, which `dual` cannot count. */
export const withOptionalOptions =
  <Result>(body: (op: unknown, options: unknown) => Result) =>
  (first?: unknown, second?: unknown): Result | ((op: unknown) => Result) =>
    second !== undefined || Effect.isEffect(first) || typeof first === "function" || isPromiseLike(first)
      ? body(first, second)
      : (op) => body(op, first)

/**
 * Retries an Effect. Giving up fails with the operation's own last error.
 *
 * @example
 * op.pipe(retry({ attempts: 5, attemptTimeout: "2 seconds", deadline: "10 seconds" }))
 */
export const retry = withOptionalOptions((op, options) =>
  orDefect(() => retryWith(planOf(options, retryFields), effectOperation(op)))
) as {
  <A, E, R, S extends AnySchedule<NoInfer<E>>>(
    op: Retriable<A, E, R>,
    policy: S
  ): Effect.Effect<A, Raises<A, E, never, never, S, never>["error"], R | Needs<S, never>["services"]>
  <A, E, R, Keys extends OptionName = never, Defects = never, S = never, Retried = never, GaveUp = never>(
    op: Retriable<A, E, R>,
    options?: InferredOptions<NoInfer<A>, E, Keys, Defects, S, Retried, GaveUp>
  ): Effect.Effect<
    A,
    Raises<A, E, Keys, Defects, S, Retried | GaveUp>["error"],
    R | Needs<S, Retried | GaveUp>["services"]
  >
  <S extends AnySchedule<never>>(
    policy: S
  ): <A, E extends (S extends AnySchedule<infer In> ? In : never), R>(
    op: Retriable<A, E, R>
  ) => Effect.Effect<A, Raises<A, E, never, never, S, never>["error"], R | Needs<S, never>["services"]>
  <A, E, Keys extends OptionName = never, Defects = never, S = never, Retried = never, GaveUp = never>(
    options?: InferredOptions<A, E, Keys, Defects, S, Retried, GaveUp>
  ): <A1 extends A, E1 extends E, R>(
    op: Piped<A1, E1, R, A, E>["op"]
  ) => Effect.Effect<
    A1,
    Raises<A1, E1, Keys, Defects, S, Retried | GaveUp>["error"],
    R | Needs<S, Retried | GaveUp>["services"]
  >
}
