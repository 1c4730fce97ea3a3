import { expect, it } from "@effect/vitest"
import { Clock, Duration, Effect, Fiber, Random, Result, Schedule, Stream } from "effect"
import { Budget, isExhausted, permanent, policies, retry } from "effect-retry"
import { flaky, instant } from "effect-retry/testing"
import { TestClock } from "effect/testing"

const steady = policies.make({ backoff: "constant", delay: 100, attempts: 3 })

it.effect("gives exact attempt times under TestClock", () =>
  Effect.gen(function* () {
    const times = []
    const op = Clock.currentTimeMillis.pipe(Effect.flatMap((now) => Effect.fail(times.push(now))))
    const fiber = yield* Effect.forkChild(Effect.flip(Effect.retry(op, policies.make({ jitter: "none" }))))
    yield* TestClock.adjust("1 hour")
    expect(yield* Fiber.join(fiber)).toBe(4)
    expect(times).toEqual([0, 200, 600, 1400])
  })
)

it.effect.each([Effect.retry, retry])("gives each of two concurrent calls all its attempts", (drive) =>
  Effect.gen(function* () {
    const ops = [1, 2].map(() => flaky(Effect.void, { failures: Infinity }))
    yield* instant(Effect.forEach(ops, (op) => Effect.exit(drive(op, steady)), { concurrency: 2 }))
    expect(ops.map((op) => op.calls)).toEqual([3, 3])
  })
)

it.effect("leaves a Permanent in the error channel, for catchTag", () =>
  Effect.gen(function* () {
    const caught = yield* Effect.retry(Effect.fail(permanent("no")), policies.forever).pipe(
      Effect.catchTag("Permanent", (error) => Effect.succeed(error.cause))
    )
    expect(caught).toBe("no")
  })
)

it.effect("sees a Permanent through Effect.tryPromise", () =>
  Effect.gen(function* () {
    const op = Effect.tryPromise(() => Promise.reject(permanent("no")))
    expect((yield* instant(Effect.retry(op, policies.forever))).times).toEqual([0])
  })
)

it.effect("drives Stream.retry, with its limits and its budget", () =>
  Effect.gen(function* () {
    const timesOf = (options) =>
      instant(
        Stream.runDrain(Stream.retry(Stream.fail("down"), policies.make({ jitter: "none", ...options })))
      ).pipe(Effect.map((run) => run.times))
    expect(yield* timesOf({})).toEqual([0, 200, 600, 1400])
    expect(yield* timesOf({ deadline: 1000 })).toEqual([0, 200, 600])
    expect(yield* timesOf({ budget: Budget.make({ reserve: 1 }) })).toEqual([0, 200])
  })
)

it.effect("uses the time that the driver passes, even from before its set-up", () =>
  Effect.gen(function* () {
    yield* TestClock.setTime(1e12)
    const step = yield* Schedule.toStep(policies.make({ backoff: "constant", delay: 100, deadline: 1000 }))
    expect(yield* step(0, "e")).toEqual([1, Duration.millis(100)])
    expect(yield* step(899, "e")).toEqual([2, Duration.millis(100)])
    expect(yield* Effect.flip(step(900, "e"))).toMatchObject({ _tag: "Done", value: 3 })
  })
)

it.effect("draws from the Random of each step, not of its set-up", () =>
  Effect.gen(function* () {
    const wait = (setUpSeed, stepSeed) =>
      Schedule.toStep(policies.make({ delay: 20_000 })).pipe(
        Random.withSeed(setUpSeed),
        Effect.flatMap((step) => Random.withSeed(step(0, "e"), stepSeed))
      )
    expect(yield* wait(1, 7)).toEqual(yield* wait(2, 7))
    expect(yield* wait(1, 7)).not.toEqual(yield* wait(1, 8))
  })
)

it.effect("composes with Effect's own Schedule functions", () =>
  Effect.gen(function* () {
    const slower = Schedule.addDelay(steady, () => Effect.succeed(5))
    const run = yield* instant(Effect.retry(Effect.fail("down"), slower))
    expect([run.result, run.elapsed]).toEqual([Result.fail("down"), 210])
  })
)

it.effect("notes exhaustion, and forgets it when the error object is used again", () =>
  Effect.gen(function* () {
    const error = new Error("shared")
    yield* instant(Effect.retry(Effect.fail(error), steady))
    expect(isExhausted(error)).toBe(true)
    yield* instant(Effect.retry(flaky(Effect.void, { failures: [error] }), steady))
    expect(isExhausted(error)).toBe(false)
  })
)
