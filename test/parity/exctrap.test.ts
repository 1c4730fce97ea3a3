import { Trap, trial } from "effect-retry/promise"
import { expect, it } from "vitest"
import { onFakeTimers, thrower, waitBounds } from "../support/timers.ts"

const exctrap = { attempts: 3, backoff: "constant", delay: "3 seconds", jitter: { min: 0.75, max: 1.25 } }

const runBlock = async (errors, options) => {
  const traps = []
  const { error } = await onFakeTimers(async () => {
    for await (const attempt of trial({ ...exctrap, ...options })) {
      traps.push(attempt)
      if (attempt.number <= errors.length) attempt.run(thrower(errors[attempt.number - 1]))
    }
  })
  return { error, counts: traps.map((trap) => trap.count) }
}

it("waits 3 s ± 25% between 3 calls", async () => {
  expect(await waitBounds(exctrap)).toEqual({ shortest: [2250, 2250], longest: [3750, 3750] })
})

it("yields a fresh trap for each attempt, and ends when one traps nothing", async () => {
  expect(await runBlock(["a", "b"])).toEqual({ error: undefined, counts: [1, 1, 0] })
})

it("throws the last error", async () => {
  expect(await runBlock(["a", "b", "c", "d"])).toEqual({ error: "c", counts: [1, 1, 1] })
})

it("filters on error types", async () => {
  const errors = [new RangeError(), new TypeError()]
  expect(await runBlock(errors, { retryIf: (error) => error instanceof RangeError })).toEqual({
    error: errors[1],
    counts: [1, 1]
  })
})

it("reraises", () => {
  const trap = Trap.make()
  trap.run(thrower(new RangeError("late")))
  expect(() => trap.rethrow()).toThrow(new RangeError("late"))
})
