import { Data, Effect, Result } from "effect"
import { type AttemptTimeout, type DeadlineExceeded, type Permanent, Trap, Try } from "effect-retry"
import { poll, resume, retryable, retryStart, trial, Try as PlainTry } from "effect-retry/promise"
import { typeOf } from "./exact.ts"

class Busy extends Data.TaggedError("Busy") {}
class Denied extends Data.TaggedError("Denied") {}
declare const op: Effect.Effect<number, Busy | Denied, "db">
declare const outcome: Try<number, Busy>

outcome satisfies Result.Result<number, Busy>
typeOf(Effect.fromResult(outcome)).is<Effect.Effect<number, Busy>>()
typeOf(Try.map(outcome, String)).is<Try<string, Busy>>()
typeOf(outcome.pipe(Try.flatMap((n) => Try.fail(n)))).is<Try<never, Busy | number>>()
typeOf(Try.collect([outcome])).is<Try<Array<number>, Array<Busy>>>()
typeOf(
  Try.apply(
    Try.succeed((n: number, s: string) => s.repeat(n)),
    outcome,
    Try.succeed("a")
  )
).is<Try<string, Busy>>()
typeOf(Try.run(() => 1)).is<Try<number>>()
typeOf(Try.run(async () => 1, { only: Busy })).is<Promise<Try<number, Busy>>>()
typeOf(Try.runAll([() => 1, () => "a"])).is<Array<Try<number | string>>>()
if (outcome._tag === "Success") typeOf(outcome.success).is<number>()

declare const final: Effect.Effect<number, Permanent<Busy>>
typeOf(Try.retry(final, { attemptTimeout: 5 })).is<Effect.Effect<Try<number, Busy | AttemptTimeout>>>()
typeOf(PlainTry.retry(async () => 1)).is<Promise<Try<number>>>()

const answer = (n: number) => (n > 1 ? Try.stop(n) : Try.again(String(n)))
typeOf(Try.poll(Effect.map(op, answer), { delay: 5, onAttempt: (state) => Effect.log(state.attempts) })).is<
  Effect.Effect<Try<number, string | DeadlineExceeded>, Busy | Denied, "db">
>()
typeOf(poll(async ({ attempt }) => answer(attempt))).is<Promise<Try<number>>>()

// What a trap catches leaves the error type.
typeOf(Trap.make().effect(op)).is<Effect.Effect<number | undefined, never, "db">>()
typeOf(Trap.make({ only: "Busy" }).effect(op)).is<Effect.Effect<number | undefined, Denied, "db">>()
typeOf(Trap.make({ only: [Busy, "Denied"] }).effect(op)).is<Effect.Effect<number | undefined, never, "db">>()
typeOf(Trap.make({ only: (e): e is Busy => e instanceof Busy }).effect(op)).is<
  Effect.Effect<number | undefined, Denied, "db">
>()
typeOf(Trap.make({ only: (e) => e instanceof Error && e.message === "" }).effect(op)).is<
  Effect.Effect<number | undefined, Busy | Denied, "db">
>()
typeOf(Trap.passes(op, { only: Denied })).is<Effect.Effect<boolean, Busy, "db">>()
typeOf(Trap.suppress(async (n: number) => String(n))(1)).is<Promise<string | undefined>>()
typeOf(Trap.make().run(() => 1)).is<number | undefined>()

declare const generic: <T>(this: Date, value: T) => Promise<T>
declare const identity: <T>(value: T) => Promise<T>
typeOf(retryable(generic).call(new Date(), 1)).is<Promise<unknown>>()
typeOf(retryable(identity)("a" as const)).is<Promise<"a">>()
typeOf(retryable((n: number) => String(n), { until: (text) => text !== "" })(1)).is<Promise<string>>()

declare const pages: (from?: number) => AsyncGenerator<number, string>
typeOf(retryable(pages)(1)).is<Promise<AsyncGenerator<number, string>>>()
typeOf(resume((last: number | undefined) => pages(last), { idleTimeout: "5s" })).is<AsyncIterable<number>>()
typeOf(retryStart(async ({ attempt }) => pages(attempt), { started: (n) => n > 1 })).is<
  AsyncIterable<number>
>()
// @ts-expect-error Two copies of a stream would repeat elements.
retryStart(() => pages(), { hedge: { after: 5 } })

// @ts-expect-error A block cannot be timed out.
trial({ attemptTimeout: 5 })

// To the compiler every Error is a TypeError, so that filter must take nothing out.
typeOf(Trap.make({ only: TypeError }).effect(op)).is<Effect.Effect<number | undefined, Busy | Denied, "db">>()
typeOf(op.pipe(Try.retry({ attemptTimeout: 5 }))).is<
  Effect.Effect<Try<number, Busy | Denied | AttemptTimeout>, never, "db">
>()
