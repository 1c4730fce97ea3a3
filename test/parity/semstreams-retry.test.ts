import { InvalidPolicy, permanent, policies, retry } from "effect-retry/promise"
import { flaky } from "effect-retry/testing"
import { expect, it } from "vitest"
import { boom } from "../support/entries.ts"
import { abortAfter, onFakeTimers, thrower, waitBounds } from "../support/timers.ts"

it("has the three presets, each + 0–25%, with a cap that covers jitter", async () => {
  expect(await waitBounds(policies.standard)).toEqual({ shortest: [100, 200], longest: [125, 250] })
  const quick = await waitBounds({ policy: policies.quick, jitter: "none" })
  expect(quick.longest).toEqual([50, 75, 112.5, 168.75, 253.125, 379.6875, 569.53125, 854.296875, 1000])
  const { shortest, longest } = await waitBounds(policies.persistent)
  expect([longest.length, shortest[0], longest[0], shortest[28], longest[28]]).toEqual([
    29, 200, 250, 8000, 10_000
  ])
})

it("has a non-retryable marker", async () => {
  expect(await onFakeTimers(() => retry(thrower(permanent(boom)), policies.quick))).toMatchObject({
    error: boom,
    elapsed: 0
  })
})

it.each([
  ["a call", () => new Promise(() => {})],
  ["a wait", thrower(boom)]
])("is cancelled during %s", async (_, fn) => {
  const result = await onFakeTimers(() =>
    retry(fn, { policy: policies.standard, signal: abortAfter(20, "cancelled") })
  )
  expect(result).toEqual({ error: "cancelled", elapsed: 20, timers: 0 })
})

it("is safe to share", async () => {
  const fns = Array.from({ length: 50 }, (_, n) => flaky(() => n, { failures: 2 }))
  const { value } = await onFakeTimers(() => Promise.all(fns.map((fn) => retry(fn, policies.standard))))
  expect(value).toEqual(fns.map((_, n) => n))
})

it.each([{ attempts: -1 }, { delay: -1 }, { maxDelay: -1 }, { factor: -1 }, { delay: 100, maxDelay: 50 }])(
  "refuses %j",
  (options) => {
    expect(() => policies.make(options)).toThrow(InvalidPolicy)
  }
)
