// Composing with what Effect already has. docs/effect.md tells of each of these.
import { expect, it } from "@effect/vitest"
import { Clock, Duration, Effect, Layer, ManagedRuntime, Result, Schedule, Schema, Semaphore } from "effect"
import { policies, retry, retryP } from "effect-retry"
import { flaky, instant } from "effect-retry/testing"
import { CircuitBreaker, PersistedQueue, RateLimiter } from "effect/persistence"
import { Activity, Workflow, WorkflowEngine } from "effect/workflow"

const breakerLayer = CircuitBreaker.layer({
  tripPolicy: CircuitBreaker.consecutive(2),
  openDuration: "5 seconds"
}).pipe(Layer.provide(CircuitBreaker.layerStoreMemory()))
const steady = { attempts: 5, backoff: [100] }

it.effect("waits out an open circuit, whose error carries the hint", () =>
  Effect.gen(function* () {
    const breaker = yield* CircuitBreaker.CircuitBreaker
    const op = flaky(Effect.succeed("ok"), { failures: 2 })
    const { result, times } = yield* instant(retry(breaker.execute(op, { key: "api" }), steady))
    expect([result, op.calls, times.slice(0, 3)]).toEqual([Result.succeed("ok"), 3, [0, 100, 200]])
    expect(times[3]).toSatisfy((time) => time >= 5100 && time <= 5590)
  }).pipe(Effect.provide(breakerLayer))
)

it("fails fast behind a circuit breaker in plain code", async () => {
  const runtime = ManagedRuntime.make(breakerLayer)
  const fn = flaky(() => "ok", { failures: Infinity })
  const guarded = CircuitBreaker.CircuitBreaker.use((breaker) =>
    breaker.execute(retryP(fn, policies.none), { key: "api" })
  )
  const call = () =>
    runtime.runPromise(retry(guarded, { delay: 0, maxRetryAfter: 0 })).catch((error) => error.reason._tag)
  expect([await call(), await call(), fn.calls]).toEqual(["CircuitOpen", "CircuitOpen", 2])
  await runtime.dispose()
})

it.effect("is paced by a rate limiter, whose error carries the hint", () =>
  Effect.gen(function* () {
    const limit = (yield* RateLimiter.makeWithRateLimiter)({
      key: "api",
      limit: 1,
      window: "1 second",
      onExceeded: "fail"
    })
    const op = flaky(Clock.currentTimeMillis, { failures: 1 })
    const { result } = yield* instant(retry(limit(op), steady))
    expect(result.success).toSatisfy((time) => time >= 1000 && time <= 1090)
    expect(op.calls).toBe(2)
  }).pipe(Effect.provide(Layer.provide(RateLimiter.layer, RateLimiter.layerStoreMemory)))
)

it.effect("holds a Semaphore's permit for an attempt, and not through a wait", () =>
  Effect.gen(function* () {
    const bulkhead = yield* Semaphore.make(1)
    const call = (failures) =>
      retry(bulkhead.withPermit(flaky(Clock.currentTimeMillis, { failures, latency: 10 })), steady)
    const { result } = yield* instant(Effect.all([call(1), call(0)], { concurrency: 2 }))
    expect(result.success).toEqual([120, 20])
  })
)

it.effect("falls back after giving up", () =>
  Effect.gen(function* () {
    const call = Effect.fail("down").pipe(
      retry(steady),
      Effect.catch((error) => Effect.succeed(`cached, as it is ${error}`))
    )
    expect(yield* instant(call)).toMatchObject({ result: { success: "cached, as it is down" }, elapsed: 400 })
  })
)

it.effect("schedules Activity.retry through waits that suspend and replay the workflow", () =>
  Effect.gen(function* () {
    const [starts, waits] = [[], []]
    const policy = policies.make({ attempts: 3, delay: "10 minutes", maxDelay: "1 hour", jitter: "equal" })
    const schedule = Schedule.tap(policy, ({ attempt, duration }) =>
      Effect.sync(() => waits.push(`${attempt}: ${Duration.toMillis(duration)}`))
    )
    const charge = Activity.make({
      name: "charge",
      error: Schema.Number,
      execute: Effect.flatMap(Clock.currentTimeMillis, (now) => Effect.fail(starts.push(now)))
    })
    const Order = Workflow.make("Order", {
      payload: { id: Schema.String },
      error: Schema.Number,
      idempotencyKey: ({ id }) => id
    })
    const layer = Order.toLayer(() => Activity.retry(charge, { schedule })).pipe(
      Layer.provideMerge(WorkflowEngine.layerMemory)
    )

    const { result } = yield* instant(Effect.provide(Order.execute({ id: "1" }), layer))
    expect(result).toEqual(Result.fail(3))
    // Each replay stepped the policy again, and drew the same wait.
    expect(waits.length).toBeGreaterThan(2)
    expect([...new Set(waits)]).toEqual([`1: ${starts[1] - starts[0]}`, `2: ${starts[2] - starts[1]}`])
  })
)

it.effect("gives a PersistedQueue its waits, and leaves the count to the queue", () =>
  Effect.gen(function* () {
    const retrySchedule = policies.make({ attempts: 3, delay: "1 second", jitter: "none" })
    const queue = yield* PersistedQueue.make({
      name: "jobs",
      schema: Schema.String,
      maxAttempts: 5,
      retrySchedule
    })
    yield* queue.offer("job")
    const take = Effect.flip(queue.take(() => Effect.flip(Clock.currentTimeMillis)))
    expect((yield* instant(Effect.replicateEffect(take, 5))).result.success).toEqual([
      0, 1000, 3000, 5000, 7000
    ])
  }).pipe(Effect.provide(Layer.provide(PersistedQueue.layer, PersistedQueue.layerStoreMemory)))
)
