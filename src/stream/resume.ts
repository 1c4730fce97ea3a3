// Each break starts the loop anew, and an attempt succeeds with its first element: so progress resets the backoff.
import type { NonEmptyReadonlyArray } from "effect/Array"
import * as Cause from "effect/Cause"
import * as Channel from "effect/Channel"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Pull from "effect/Pull"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { currentSerial } from "../errors/exhausted.ts"
import { show } from "../errors/invalid-policy.ts"
import { Call } from "../policy/call.ts"
import type { Operation } from "../run/attempt.ts"
import { effectHost, effectJob } from "../run/effect-host.ts"
import { joinLoop, runLoop } from "../run/loop.ts"
import type { AnySchedule, InferredOptions, Needs, OptionName, Raises } from "../run/options.ts"
import { type Plan, planOf, retryFields } from "../run/plan.ts"
import { orDefect } from "../run/retry.ts"

type Chunk = NonEmptyReadonlyArray<unknown>

type Unsuited = "until" | "hedge" | "retryDefects"

const { until: _, hedge, retryDefects, ...streamFields } = retryFields

const pullThrough = (
  open: (last: unknown) => unknown,
  plan: Plan,
  outer: Scope.Scope
): Pull.Pull<Chunk, unknown> => {
  let last: unknown
  let current: { readonly pull: Pull.Pull<Chunk, unknown>; readonly scope: Scope.Closeable } | undefined

  /** The next elements, or `undefined` at the end. A source that fails is closed before any wait. */
  const read = (source: NonNullable<typeof current>): Effect.Effect<Chunk | undefined, unknown> =>
    Pull.catchDone(source.pull, () => Effect.undefined).pipe(
      Effect.onError((cause) => Scope.close(source.scope, Exit.failCause(cause)))
    )

  const reopen: Operation = () => {
    const stream = open(last)
    if (!Stream.isStream(stream))
      throw new TypeError(`Return a Stream from resume's function (got ${show(stream)}).`)
    const scope = Scope.forkUnsafe(outer)
    const opened = Channel.toPullScoped(Stream.toChannel(stream as Stream.Stream<unknown, unknown>), scope)
    return Effect.flatMap(opened, (pull) => read((current = { pull, scope }))).pipe(
      Effect.onError((cause) => Scope.close(scope, Exit.failCause(cause)))
    )
  }

  const next = Effect.withFiber(({ context }) => {
    if (!current) return runLoop(effectJob(plan, context, reopen))
    const serial = currentSerial()
    return Effect.catchCause(read(current), (cause) =>
      joinLoop({ call: Call.afterBreak(plan, context, serial), operation: reopen, host: effectHost }, cause)
    )
  }) as Effect.Effect<Chunk | undefined, unknown>

  return Effect.flatMap(next, (chunk): Pull.Pull<Chunk> => {
    if (!chunk) return Cause.done()
    last = chunk.at(-1)
    return Effect.succeed(chunk)
  })
}

/**
 * Reopens a Stream after its last element when it fails. `last` is `undefined` until there has been one.
 *
 * @example
 * resume((last: Event | undefined) => eventsAfter(last?.id), { attempts: 10 })
 */
export const resume = ((open: (last: unknown) => unknown, options: unknown) =>
  Stream.unwrap(
    orDefect(() => {
      if (typeof open !== "function")
        throw new TypeError(`Pass a function, (last) => Stream (got ${show(open)}).`)
      const plan = planOf(options, streamFields)
      return Effect.succeed(
        Stream.fromChannel(
          Channel.fromTransform((_, scope) => Effect.sync(() => pullThrough(open, plan, scope)))
        )
      )
    })
  )) as {
  <A, E, R, S extends AnySchedule<NoInfer<E>>>(
    open: (last: A | undefined) => Stream.Stream<A, E, R>,
    policy: S
  ): Stream.Stream<A, Raises<A, E, never, never, S, never>["error"], R | Needs<S, never>["services"]>
  <A, E, R, Keys extends Exclude<OptionName, Unsuited> = never, S = never, Retried = never, GaveUp = never>(
    open: (last: A | undefined) => Stream.Stream<A, E, R>,
    options?: InferredOptions<never, E, Keys, never, S, Retried, GaveUp> & {
      readonly [K in Unsuited]?: never
    }
  ): Stream.Stream<
    A,
    Raises<A, E, Keys, never, S, Retried | GaveUp>["error"],
    R | Needs<S, Retried | GaveUp>["services"]
  >
}
