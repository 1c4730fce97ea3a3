import { Effect } from "effect"
import { policies, Recovered, Try } from "effect-retry"
import { expect, it } from "vitest"
import { boom, entries, fail } from "../support/entries.ts"
import { waitBounds } from "../support/timers.ts"

const run = entries.retry

it.each([
  ["constant", [50, 50, 50]],
  ["linear", [50, 100, 150]],
  ["exponential", [50, 100, 200]]
])("has a %s backoff", async (backoff, waits) => {
  expect((await run({ backoff, delay: 50, jitter: "none" }, [fail(boom)])).waits).toEqual(waits)
})

it("has jitter from i to 2i", async () => {
  const bounds = await waitBounds({ attempts: 2, backoff: "constant", delay: 50, jitter: { min: 1, max: 2 } })
  expect(bounds).toEqual({ shortest: [50], longest: [100] })
})

it("combines a backoff with limits by count and by time: all agree, and waits are summed", async () => {
  const every = (delay) => policies.make({ attempts: Infinity, backoff: "constant", delay })
  const byCount = policies.make({ attempts: 3, delay: 0 })
  const byTime = policies.make({ attempts: Infinity, delay: 0, deadline: 100 })
  expect((await run(policies.combine(every(10), every(20), byCount, byTime), [fail(boom)])).starts).toEqual([
    0, 30, 60
  ])
  expect((await run(policies.combine(every(30), byTime), [fail(boom)])).starts).toEqual([0, 30, 60, 90])
})

it("shows a custom policy the failures, the error and the time since the start", async () => {
  const seen = []
  await run(
    { attempts: 3, backoff: ({ attempt, error, elapsed }) => (seen.push([attempt, error, elapsed]), 10) },
    [fail("e", 1)]
  )
  expect(seen).toEqual([
    [1, "e", 1],
    [2, "e", 12]
  ])
})

it("recovers a panic as a retried error that holds the value", async () => {
  const outcome = await Effect.runPromise(Try.retry(Effect.die(42), { delay: 0, retryDefects: true }))
  expect(outcome.failure).toBeInstanceOf(Recovered)
  expect([outcome.failure.cause, outcome.attempts]).toEqual([42, 4])
})
