import { Effect, Schedule } from "effect"
import {
  type AttemptTimeout,
  type DeadlineExceeded,
  type Permanent,
  policies,
  type Policy,
  type Recovered,
  type ResultRejected,
  retry,
  type RetryOptions,
  retryP,
  runPromise
} from "effect-retry"
import { retry as retryPromise } from "effect-retry/promise"
import { typeOf } from "./exact.ts"

type Busy = { readonly _tag: "Busy"; readonly wait: number }
type Denied = { readonly _tag: "Denied" }
type Is<E, R = "db"> = Effect.Effect<number, E, R>
declare const op: Is<Busy | Permanent<Denied>>
declare const plain: Is<Busy | Denied>
declare const log: Effect.Effect<void, "log failed", "logger">

// Stock retry keeps Permanent; ours unwraps it.
typeOf(Effect.retry(op, policies.exponentialJitter)).is<Is<Busy | Permanent<Denied>>>()
typeOf(retry(op)).is<Is<Busy | Denied>>()
typeOf(op.pipe(retry())).is<Is<Busy | Denied>>()
typeOf(retry(op, policies.quick)).is<Is<Busy | Denied>>()
typeOf(op.pipe(retry(policies.quick))).is<Is<Busy | Denied>>()
typeOf(retry(({ attempt }) => Effect.as(op, attempt), { attempts: 2 })).is<Is<Busy | Denied>>()

// Each of our errors appears only with its option.
typeOf(retry(op, { attemptTimeout: 5 })).is<Is<Busy | Denied | AttemptTimeout>>()
typeOf(retry(op, { deadline: "1 second" })).is<Is<Busy | Denied | DeadlineExceeded>>()
typeOf(retry(op, { until: (n) => n > 1 })).is<Is<Busy | Denied | ResultRejected<number>>>()
typeOf(retry(op, { retryDefects: true })).is<Is<Busy | Denied | Recovered>>()
typeOf(retry(op, { retryDefects: false, hedge: { after: 5 } })).is<Is<Busy | Denied>>()
typeOf(op.pipe(retry({ attempts: 5, attemptTimeout: "2 seconds", deadline: "10 seconds" }))).is<
  Is<Busy | Denied | AttemptTimeout | DeadlineExceeded>
>()
typeOf(op.pipe(retry({ until: (n) => n > 1 }))).is<Is<Busy | Denied | ResultRejected<number>>>()

// A policy's deadline counts too.
const timed = policies.make({ deadline: 5 })
typeOf(retry(op, timed)).is<Is<Busy | Denied | DeadlineExceeded>>()
typeOf(op.pipe(retry({ policy: timed }))).is<Is<Busy | Denied | DeadlineExceeded>>()
typeOf(retry(op, policies.make({ attempts: 2 }))).is<Is<Busy | Denied>>()
typeOf(retry(op, policies.combine(policies.quick, timed))).is<Is<Busy | Denied | DeadlineExceeded>>()
typeOf(policies.combine(policies.quick, policies.none)).is<Policy<unknown, never>>()

// Options whose keys are not known may cause any of them.
declare const loose: RetryOptions<number>
typeOf(retry(plain, loose)).is<
  Is<Busy | Denied | AttemptTimeout | DeadlineExceeded | ResultRejected<number> | Recovered>
>()

// A predicate that narrows does not take its tag out of the error type.
typeOf(retry(plain, { retryIf: (e): e is Busy => e._tag === "Busy" })).is<Is<Busy | Denied>>()
typeOf(plain.pipe(retry({ retryIf: (e) => e._tag === "Busy" }))).is<Is<Busy | Denied>>()
typeOf(Effect.retry(plain, policies.make({ retryIf: (e: Busy | Denied) => e._tag === "Busy" }))).is<
  Is<Busy | Denied>
>()

// Callbacks see the errors that can reach them.
retry(plain, {
  retryIf: (e) => (typeOf(e).is<Busy | Denied | AttemptTimeout>(), true),
  onGiveUp: ({ error }) => typeOf(error).is<Busy | Denied | AttemptTimeout | DeadlineExceeded>(),
  attemptTimeout: 5,
  deadline: 9
})
plain.pipe(
  retry({ onRetry: ({ error }) => typeOf(error).is<Busy | Denied | AttemptTimeout>(), attemptTimeout: 5 })
)

// Hooks and foreign Schedules bring their errors and services.
typeOf(retry(plain, { onRetry: () => log })).is<Is<Busy | Denied | "log failed", "db" | "logger">>()
typeOf(plain.pipe(retry({ onGiveUp: ({ reason }) => Effect.as(log, reason) }))).is<
  Is<Busy | Denied | "log failed", "db" | "logger">
>()
typeOf(retry(plain, { onRetry: ({ delay }) => console.log(delay) })).is<Is<Busy | Denied>>()
const logging = Schedule.tap(Schedule.recurs(2), () => log)
typeOf(retry(plain, logging)).is<Is<Busy | Denied | "log failed", "db" | "logger">>()
typeOf(plain.pipe(retry({ policy: logging }))).is<Is<Busy | Denied | "log failed", "db" | "logger">>()

// A stored retrier fits any operation.
const patiently = retry({ attempts: 9, attemptTimeout: 5 })
typeOf(patiently(op)).is<Is<Busy | Denied | AttemptTimeout>>()

const forBusy = policies.make({ retryAfter: (e: Busy) => e.wait })
typeOf(retry(Effect.fail({ _tag: "Busy", wait: 1 } as Busy), forBusy)).is<Effect.Effect<never, Busy>>()
// @ts-expect-error The policy cannot read a Denied.
retry(plain, forBusy)
// @ts-expect-error Nor through a pipe.
plain.pipe(retry(forBusy))
// @ts-expect-error Not our name for it.
retry(plain, { retries: 3 })
// @ts-expect-error Even beside a good key.
plain.pipe(retry({ attempts: 3, minTimeout: 5 }))
// @ts-expect-error Only retry can time an attempt out.
policies.make({ attempts: 3, attemptTimeout: 5 })
// @ts-expect-error Not a duration.
retry(plain, { delay: "2sec" })
retry(plain, { delay: "250ms", deadline: "1.5s", hedge: { after: "2m" }, maxDelay: "1h" })

typeOf(retryP(async () => 1)).is<Effect.Effect<number, unknown>>()
typeOf(runPromise(retryP(() => 1, policies.quick))).is<Promise<number>>()
typeOf(retryPromise(async ({ signal }) => signal.aborted, { until: (aborted) => !aborted })).is<
  Promise<boolean>
>()
typeOf(retryPromise(() => "a", { retryIf: (e: Error) => e.name === "Busy" })).is<Promise<string>>()
void retryPromise(() => 1, { retryIf: (e) => (typeOf(e).is<unknown>(), true) })
// @ts-expect-error A Promise cannot be started again.
void retryPromise(Promise.resolve(1))
// @ts-expect-error Plain code has no services to give.
void retryPromise(() => 1, logging)

// A Policy for any error does not widen an operation that cannot fail.
typeOf(retry(() => Effect.succeed(1), { policy: policies.quick, attemptTimeout: 5 })).is<
  Effect.Effect<number, AttemptTimeout>
>()

declare const typed: RetryOptions<number, Busy | Denied>
typeOf(retry(plain, typed)).is<
  Is<Busy | Denied | AttemptTimeout | DeadlineExceeded | ResultRejected<number> | Recovered>
>()
typeOf(retry(plain, { onRetry: async () => {} })).is<Is<Busy | Denied>>()

// A type argument does not hide the deadline.
typeOf(policies.make<Busy>({ retryIf: (e) => e.wait > 0, deadline: 5 })).is<Policy<Busy, DeadlineExceeded>>()
typeOf(policies.make<Busy>({ retryIf: (e) => e.wait > 0 })).is<Policy<Busy, never>>()
typeOf(policies.make()).is<Policy<unknown, never>>()

// A Policy or options, whichever it turns out to be.
declare const flag: boolean
typeOf(retry(plain, flag ? policies.quick : { attempts: 2 })).is<Is<Busy | Denied>>()
typeOf(retry(plain, flag ? timed : { attemptTimeout: 2 })).is<
  Is<Busy | Denied | DeadlineExceeded | AttemptTimeout>
>()
typeOf(plain.pipe(retry(flag ? timed : { attempts: 2 }))).is<Is<Busy | Denied | DeadlineExceeded>>()
typeOf(retry(plain, flag ? policies.quick : undefined)).is<Is<Busy | Denied>>()
typeOf(retryPromise(() => 1, flag ? policies.quick : { attempts: 2 })).is<Promise<number>>()

// Predicates may be async, and every callback brings its errors and services.
typeOf(retry(plain, { retryIf: async (e) => e._tag === "Busy", retryAfter: async () => new Date() })).is<
  Is<Busy | Denied>
>()
typeOf(retry(plain, { retryIf: () => Effect.as(log, true) })).is<
  Is<Busy | Denied | "log failed", "db" | "logger">
>()
typeOf(plain.pipe(retry({ retryAfter: () => Effect.as(log, "120") }))).is<
  Is<Busy | Denied | "log failed", "db" | "logger">
>()
typeOf(retry(plain, { onSuccess: ({ value }) => (typeOf(value).is<number>(), log) })).is<
  Is<Busy | Denied | "log failed", "db" | "logger">
>()
typeOf(retry(plain, { onDiscard: (value) => (typeOf(value).is<number>(), log) })).is<
  Is<Busy | Denied, "db" | "logger">
>()
retry(plain, { onGiveUp: ({ errors }) => typeOf(errors).is<ReadonlyArray<Busy | Denied>>() })
void retryPromise(async () => "a", {
  unref: true,
  onDiscard: (value) => typeOf(value).is<string>(),
  retryAfter: () => new Headers().get("a")
})
// @ts-expect-error A Policy needs no services.
policies.make({ retryIf: () => Effect.as(log, true) })
// @ts-expect-error Not an answer.
retry(plain, { retryIf: () => "yes" })
// @ts-expect-error Only plain code has a process to let go.
retry(plain, { unref: true })
