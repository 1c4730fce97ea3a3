// A Policy inside other Schedules, and under drivers that tell it less than our loop does.
import { expect, it } from "@effect/vitest"
import { Context, Effect, ExecutionPlan, Layer, Result, Schedule, Stream } from "effect"
import { Budget, isExhausted, policies, retry, Try } from "effect-retry"
import { resume } from "effect-retry/stream"
import { flaky, instant } from "effect-retry/testing"
import { everyLoop, fail, hang, ok, withEvents } from "../support/entries.ts"

const piped = (options) => Schedule.tap(policies.make(options), () => Effect.void)

everyLoop("a piped Policy", (run) => {
  it.each([
    ["retryIf", { retryIf: () => false }, false],
    ["attempts", { attempts: 2 }, true],
    ["budget", { budget: Budget.make({ reserve: 0 }) }, true],
    ["deadline", { backoff: [500], deadline: 100 }, true]
  ])("gives up for its own reason, %s", async (reason, options, exhausted) => {
    const error = new Error("down")
    expect([
      (await withEvents(run, { policy: piped(options) }, [fail(error)])).reason,
      isExhausted(error)
    ]).toEqual([reason, exhausted])
  })

  it("lets its retryIf overrule the error, unless the call has one too", async () => {
    const policy = piped({ retryIf: () => true })
    expect((await run(policy, [fail({ isRetryable: false })])).starts).toHaveLength(4)
    expect((await run({ policy, retryIf: () => false }, [fail("x")])).starts).toHaveLength(1)
  })

  it("pays for hedges from its budget", async () => {
    const policy = piped({ budget: Budget.make({ reserve: 1, ratio: 0 }) })
    expect((await run({ policy, hedge: { after: 5, extra: 3 } }, [ok(1, 50)])).starts).toEqual([0, 5])
  })

  it("marks nothing as exhausted while the Schedule around it goes on", async () => {
    const error = new Error("down")
    const policy = Schedule.min([policies.none, Schedule.spaced(5)])
    expect([(await run(policy, [fail(error), ok()])).value, isExhausted(error)]).toEqual(["ok", false])
  })

  it("cuts an attempt short only at a deadline beside it", async () => {
    expect((await run(piped({ deadline: 20 }), [ok(1, 50)])).value).toBe(1)
    expect((await run({ policy: piped({}), deadline: 20 }, [hang()])).error._tag).toBe("DeadlineExceeded")
  })
})

// The ways round that the manual gives, each beside the trouble that it is for.

it.effect("tries an ExecutionPlan's fallback when Schedule.recurs(1) comes first", () =>
  Effect.gen(function* () {
    const Model = Context.Service("Model")
    const tried = (schedule) =>
      Effect.gen(function* () {
        const seen = []
        const op = Model.use((model) => Effect.fail({ isRetryable: seen.push(model) > 1 }))
        const plan = ExecutionPlan.make(
          { provide: Layer.succeed(Model, "primary") },
          { provide: Layer.succeed(Model, "fallback"), schedule }
        )
        yield* instant(Effect.withExecutionPlan(op, plan))
        return seen
      })
    const policy = policies.make({ attempts: 2 })
    expect(yield* tried(policy)).toEqual(["primary"])
    expect(yield* tried(Schedule.concat(Schedule.recurs(1), policy))).toEqual([
      "primary",
      "fallback",
      "fallback"
    ])
  })
)

it.effect("spares the budget with retryIf, where the driver's while does not", () =>
  Effect.gen(function* () {
    const isBlip = (error) => error === "blip"
    const ridesOutBlip = (drive) =>
      Effect.gen(function* () {
        const budget = Budget.make({ reserve: 1, ratio: 0 })
        yield* instant(drive(Effect.fail("not found"), budget))
        return Result.isSuccess(
          (yield* instant(drive(flaky(Effect.void, { failures: ["blip"] }), budget))).result
        )
      })
    expect(
      yield* ridesOutBlip((op, budget) =>
        Effect.retry(op, { schedule: policies.make({ budget }), while: isBlip })
      )
    ).toBe(false)
    expect(
      yield* ridesOutBlip((op, budget) => Effect.retry(op, policies.make({ budget, retryIf: isBlip })))
    ).toBe(true)
  })
)

it.effect("funds the budget from streams that succeed with resume, where Stream.retry does not", () =>
  Effect.gen(function* () {
    const funds = (drive) =>
      Effect.gen(function* () {
        const policy = policies.make({ budget: Budget.make({ reserve: 0, ratio: 1 }) })
        const drain = (op) => instant(Stream.runDrain(drive(Stream.fromEffect(op), policy)))
        yield* drain(Effect.void)
        return Result.isSuccess((yield* drain(flaky(Effect.void, { failures: 1 }))).result)
      })
    expect([
      yield* funds(Stream.retry),
      yield* funds((stream, policy) => resume(() => stream, policy))
    ]).toEqual([false, true])
  })
)

it.effect("takes no value for an error with until or Try.poll, where Effect.repeat does", () =>
  Effect.gen(function* () {
    const policy = policies.make({ attempts: 2 })
    const [repeated, awaited, polled] = [{}, {}, {}]
    yield* instant(Effect.repeat(Effect.succeed(repeated), policy))
    yield* instant(retry(Effect.succeed(awaited), { policy, until: () => true }))
    yield* instant(Try.poll(Effect.succeed(Try.stop(polled)), policy))
    expect([repeated, awaited, polled].map(isExhausted)).toEqual([true, false, false])
  })
)
