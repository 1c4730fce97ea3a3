import { describe, expect, it } from "@effect/vitest"
import { Clock, Effect, Result, Schedule } from "effect"
import { policies, retry, retryP } from "effect-retry"
import { retry as retryPromise } from "effect-retry/promise"
import { flaky, instant } from "effect-retry/testing"
import { TestClock } from "effect/testing"
import { vi } from "vitest"
import { exec, runScript } from "../support/process.ts"
import { abortAfter, onFakeTimers, sleep } from "../support/timers.ts"

const down = Effect.fail("down")
const even = { jitter: "none" }

describe("instant", () => {
  it.effect("runs through all the waits on the test's own clock, and reports the attempt times", () =>
    Effect.gen(function* () {
      yield* TestClock.setTime(5000)
      const expected = { result: Result.fail("down"), times: [0, 200, 600, 1400], elapsed: 1400 }
      const wrapped = Schedule.tap(policies.make(even), () => Effect.void)
      for (const call of [retry(down, even), Effect.retry(down, policies.make(even)), retry(down, wrapped)]) {
        expect(yield* instant(call)).toEqual(expected)
      }
      expect(yield* Clock.currentTimeMillis).toBe(5000 + 3 * 1400)
    })
  )

  it.live("brings its own clock, and waits for real work", () =>
    Effect.gen(function* () {
      const real = flaky(() => sleep(20).then(() => "ok"), { failures: 1 })
      expect(yield* instant(retryP(real, { backoff: ["1 day"] }))).toMatchObject({
        result: { success: "ok" },
        elapsed: 86_400_000
      })
    })
  )

  it.effect("lists no attempt that was only planned", () =>
    Effect.map(instant(Effect.timeout(Effect.retry(down, policies.make(even)), 700)), ({ times }) =>
      expect(times).toEqual([0, 200, 600])
    )
  )

  it.effect.each([
    retry(down, policies.forever),
    retry(down, { attempts: Infinity, delay: 0 }),
    Effect.retry(down, Schedule.forever)
  ])("stops an endless policy with a clear error, and interrupts it: %#", (endless) =>
    Effect.gen(function* () {
      const stopped = vi.fn()
      const error = yield* Effect.catchDefect(
        instant(Effect.ensuring(endless, Effect.sync(stopped))),
        Effect.succeed
      )
      expect([error.message, stopped.mock.calls.length]).toEqual([
        expect.stringContaining("stopped after 10000 waits"),
        1
      ])
    })
  )

  it.effect("lets a defect fail the test, and says what to pass", () =>
    Effect.gen(function* () {
      expect(yield* Effect.catchDefect(instant(Effect.die("bug")), Effect.succeed)).toBe("bug")
      expect((yield* Effect.catchDefect(instant(Promise.resolve()), Effect.succeed)).message).toContain(
        "fake timers"
      )
    })
  )
})

describe("flaky", () => {
  it.effect("scripts errors and latency for an Effect, or for a function under retryP", () =>
    Effect.gen(function* () {
      const script = { failures: ["a", "b"], latency: [5, "1 second"] }
      const [op, fn] = [flaky(Effect.succeed("ok"), script), flaky(() => "ok", script)]
      for (const call of [retry(op, { backoff: [10] }), retryP(fn, { backoff: [10] })]) {
        expect(yield* instant(call)).toEqual({
          result: Result.succeed("ok"),
          times: [0, 15, 1025],
          elapsed: 2025
        })
      }
      expect([op.calls, fn.calls]).toEqual([3, 3])
    })
  )

  it("passes this and the arguments on, and heeds a signal", async () => {
    const host = {
      base: 1,
      add: flaky(
        function (n) {
          return this.base + n
        },
        { failures: 1 }
      )
    }
    await expect(host.add(2)).rejects.toThrow("Scripted failure 1")
    expect(await host.add(2)).toBe(3)
    const slow = flaky(() => {}, { latency: 999 })
    expect(await onFakeTimers(() => slow({ signal: abortAfter(5, "why") }))).toEqual({
      error: "why",
      elapsed: 5,
      timers: 0
    })
  })

  it("says what to pass", () => {
    expect(() => flaky({ failures: 2 })).toThrow("Pass an Effect or a function, then the script")
    expect(() => flaky(Effect.void, { failures: -1, latency: [] })).toThrow(/failures must .*; latency must/)
  })
})

describe("fake timers", () => {
  const options = { attempts: 99, backoff: ["6 seconds"], deadline: "20 seconds" }

  it.each([[undefined], [["setTimeout", "clearTimeout"]]])(
    "of vitest keep a deadline, faking %j",
    async (toFake) => {
      vi.useFakeTimers(toFake && { toFake })
      const fn = flaky(() => {}, { failures: Infinity })
      const result = retryPromise(fn, options).catch((error) => error.message)
      await vi.runAllTimersAsync()
      vi.useRealTimers()
      expect(await result).toBe("Scripted failure 4")
    }
  )

  it("of node:test keep a deadline, with and without Date", async () => {
    const { stdout, code } = await exec(process.execPath, [
      "--test",
      "--test-reporter=tap",
      "examples/fake-timers.ts"
    ])
    expect([code, /^# pass (\d+)/m.exec(stdout)[1]]).toEqual([0, "3"])
    const withoutDate = await runScript(`
      import { mock } from "node:test"
      import { retry } from "effect-retry/promise"
      mock.timers.enable({ apis: ["setTimeout"] })
      retry(({ attempt }) => (attempt === 1 ? new Promise(() => {}) : Promise.reject(attempt)), { ...${JSON.stringify(options)}, attemptTimeout: 3000 }).catch(console.log)
      for (let n = 0; n < 30; n++) mock.timers.tick(1000), await new Promise(setImmediate)`)
    expect(withoutDate.stdout).toBe("3\n")
  })
})

it.each(["its own clock", "the test's clock"])("runs instant under fake timers, on %s", async (clock) => {
  const run = instant(retry(flaky(Effect.succeed(1), { failures: 2 }), { jitter: "none" }))
  vi.useFakeTimers()
  try {
    const { times } = await Effect.runPromise(
      clock === "its own clock" ? run : Effect.provide(run, TestClock.layer())
    )
    expect(times).toEqual([0, 200, 600])
  } finally {
    vi.useRealTimers()
  }
})
