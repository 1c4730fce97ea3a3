import { Result } from "effect"
import { policies, retryable, Trap, trial, Try } from "effect-retry/promise"
import { flaky } from "effect-retry/testing"
import { expect, it, vi } from "vitest"
import { boom } from "../support/entries.ts"
import { onFakeTimers, thrower, waitBounds } from "../support/timers.ts"

it("has a retry decorator with unlimited tries and an error filter", async () => {
  const options = { attempts: Infinity, backoff: [1], retryIf: (error) => !(error instanceof TypeError) }
  const double = flaky((n) => n * 2, { failures: 50 })
  expect(await onFakeTimers(() => retryable(double, options)(4))).toMatchObject({ value: 8, elapsed: 50 })
  expect(await onFakeTimers(retryable(thrower(new TypeError()), options))).toMatchObject({ elapsed: 0 })
})

it("has a retry block that knows its attempt and the limit", async () => {
  const seen = []
  await onFakeTimers(async () => {
    for await (const attempt of trial({ attempts: 2 }))
      attempt.record(seen.push(`${attempt.number}/${attempt.limit}`))
  })
  expect(seen).toEqual(["1/2", "2/2"])
})

it("has a delay, a multiplier and a cap", async () => {
  const { longest } = await waitBounds({ attempts: 5, delay: 100, factor: 3, maxDelay: 1000, jitter: "none" })
  expect(longest).toEqual([100, 300, 900, 1000])
})

it("takes the multiplier as a range or a function", async () => {
  const backoff = ({ previousDelay }) => Math.round(previousDelay * (2 + Math.random())) || 100
  expect(await waitBounds({ backoff })).toEqual({ shortest: [100, 200, 400], longest: [100, 300, 900] })
})

it("adds jitter as a number, a range or a function, under the cap", async () => {
  const plus = (added) =>
    policies.combine(policies.make({ delay: 100, jitter: "none" }), policies.make(added))
  expect((await waitBounds(plus({ backoff: [5] }))).longest).toEqual([105, 205, 405])
  expect((await waitBounds(plus({ backoff: ({ attempt }) => attempt }))).longest).toEqual([101, 202, 403])
  const range = plus({ backoff: [10], jitter: { min: 1, max: 5 } })
  expect(await waitBounds({ policy: range, maxDelay: 420 })).toEqual({
    shortest: [110, 210, 410],
    longest: [150, 250, 420]
  })
})

it("has try_to and try_or_none", () => {
  expect([() => 1, thrower(boom)].map((fn) => Result.merge(Try.run(fn)))).toEqual([1, boom])
  expect([() => 1, thrower(boom)].map((fn) => Trap.suppress(fn)())).toEqual([1, undefined])
})

it("has multi_try and multi_try_no_break", () => {
  const fns = [() => 1, thrower(boom), () => 3]
  expect(Try.runAll(fns).map(Result.merge)).toEqual([1, boom])
  expect(Try.runAll(fns, { keepGoing: true }).map(Result.merge)).toEqual([1, boom, 3])
})

it("has Catch, with a custom handler", () => {
  const handled = []
  const trap = Trap.make({ onError: (error) => handled.push(error) })
  for (const error of ["a", "b", "c"]) trap.run(thrower(error))
  expect([trap.count, trap.first, trap.last, handled]).toEqual([3, "a", "c", ["a", "b", "c"]])
})

it("logs a line for each failure that is retried", async () => {
  const log = vi.spyOn(console, "error").mockImplementation(() => {})
  await onFakeTimers(
    retryable(
      flaky(() => {}, { failures: 2 }),
      { name: "sync", backoff: [5] }
    )
  )
  const lines = log.mock.calls.map((args) => args[0].split("WARN: ")[1])
  log.mockRestore()
  expect(lines).toEqual([1, 2].map((n) => `sync: attempt ${n} failed (Error), retrying in 5 ms`))
})
