// Each break starts the loop anew, and an attempt succeeds with its first element: so progress resets the backoff.
import type { NonEmptyReadonlyArray } from "effect/Array"
import * as Cause from "effect/Cause"
import * as Channel from "effect/Channel"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Pull from "effect/Pull"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { currentSerial } from "../errors/exhausted.ts"
import { show } from "../errors/invalid-policy.ts"
import { Call } from "../policy/call.ts"
import type { Hint } from "../policy/options.ts"
import { effectHost } from "../run/effect-host.ts"
import { Job } from "../run/job.ts"
import { joinLoop } from "../run/loop.ts"
import type { Operation, Work } from "../run/operation.ts"
import type {
  Answering,
  AnySchedule,
  Either,
  IfMayBeSchedule,
  InferredOptions,
  Needs,
  OptionName,
  PolicyOrOptions,
  Raises
} from "../run/options.ts"
import { type Plan, planOf, retryFields } from "../run/plan.ts"
import { orDefect, retryWith } from "../run/retry.ts"

type Chunk = NonEmptyReadonlyArray<unknown>

type Unsuited = "until" | "hedge" | "retryDefects" | "onSuccess" | "onDiscard"

const { until: _, hedge, retryDefects, onSuccess, onDiscard, ...streamFields } = retryFields

interface Source {
  readonly pull: Pull.Pull<Chunk, unknown>
  readonly scope: Scope.Closeable
}

/** The next elements, or `undefined` at the end. */
type Next = Effect.Effect<Chunk | undefined, unknown>

const read = ({ pull }: Source): Next => Pull.catchDone(pull, () => Effect.undefined)

const pullThrough = (
  open: (last: unknown) => unknown,
  plan: Plan,
  outer: Scope.Scope
): Pull.Pull<Chunk, unknown> => {
  let last: unknown
  let source: Source | undefined
  /** The loop that is looking for the next elements, until a pull has taken them. */
  let opening: Deferred.Deferred<Chunk | undefined, unknown> | undefined
  let opener: Fiber.Fiber<unknown, unknown> | undefined

  const reopen: Operation = () => {
    const stream = open(last)
    if (!Stream.isStream(stream))
      throw new TypeError(`Return a Stream from resume's function (got ${show(stream)}).`)
    const scope = Scope.forkUnsafe(outer)
    const opened = Channel.toPullScoped(Stream.toChannel(stream as Stream.Stream<unknown, unknown>), scope)
    return Effect.flatMap(opened, (pull) => read((source = { pull, scope }))).pipe(
      Effect.onError((cause) => Scope.close(scope, Exit.failCause(cause)))
    )
  }

  // The loop has a fiber of its own, so a pull that is interrupted neither closes the source nor restarts the
  // count and the wait. That fiber stays for as long as any producer that the source forked.
  const startLoop = (loop: Work): Effect.Effect<void> => {
    const result = (opening = Deferred.makeUnsafe())
    const afterOld = Effect.andThen(opener ? Fiber.interrupt(opener) : Effect.void, loop as Next)
    const run = Effect.awaitAllChildren(Deferred.into(afterOld, result))
    return Effect.map(Effect.forkIn(run, outer, { startImmediately: true }), (fiber) => void (opener = fiber))
  }

  const recover = (broken: Source, cause: Cause.Cause<unknown>, serial: number): Effect.Effect<void> =>
    Effect.withFiber(({ context }) => {
      const job = new Job(Call.afterBreak(plan, context, effectHost.warn, serial), reopen, effectHost)
      const closed = Scope.close(broken.scope, Exit.failCause(cause))
      return startLoop(Effect.andThen(Effect.uninterruptible(closed), joinLoop(job, cause)))
    })

  const next: Next = Effect.suspend(() => {
    if (opening) return Effect.tap(Deferred.await(opening), () => Effect.sync(() => (opening = undefined)))
    if (!source)
      return Effect.andThen(
        Effect.uninterruptible(Effect.suspend(() => startLoop(retryWith(plan, reopen)))),
        next
      )
    const [current, serial] = [source, currentSerial()]
    return Effect.catchCause(read(current), (cause) =>
      Cause.hasInterruptsOnly(cause)
        ? Effect.failCause(cause)
        : Effect.andThen(Effect.uninterruptible(recover(current, cause, serial)), next)
    )
  })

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
  <
    A,
    E,
    R,
    Keys extends Exclude<OptionName, Unsuited> = never,
    S = never,
    Retried = never,
    GaveUp = never,
    Asked extends Answering<boolean> = never,
    Hinted extends Answering<Hint> = never
  >(
    open: (last: A | undefined) => Stream.Stream<A, E, R>,
    options?: InferredOptions<never, E, Keys, never, S, Retried, GaveUp, Asked, Hinted, never, never> & {
      readonly [K in Unsuited]?: never
    }
  ): Stream.Stream<
    A,
    Raises<A, E, Keys, never, S, Retried | GaveUp | Asked | Hinted>["error"],
    R | Needs<S, Retried | GaveUp | Asked | Hinted>["services"]
  >
  <A, E, R, Given extends PolicyOrOptions<never, NoInfer<E>>>(
    open: (last: A | undefined) => Stream.Stream<A, E, R>,
    policyOrOptions: Given & IfMayBeSchedule<Given>
  ): Stream.Stream<A, Either<A, E, Given>["error"], R | Either<A, E, Given>["services"]>
}
