import Bottleneck from "bottleneck"
import { retry, Throttle } from "effect-retry/promise"
import { expect, it } from "vitest"
import { startsOf } from "../support/peers.ts"

// Bottleneck takes a few turns of the event loop over each job.
const toTenthsOfASecond = (start) => (start === "refused" ? start : Math.round(start / 100) * 100)

it.each([
  [{ maxConcurrent: 2 }, { concurrency: 2 }],
  [{ minTime: 200 }, { rate: 1, per: 200 }],
  [
    { maxConcurrent: 2, highWater: 1, strategy: Bottleneck.strategy.OVERFLOW },
    { concurrency: 2, maxQueue: 1 }
  ]
])("matches the real bottleneck with %j", async (theirs, ours) => {
  const starts = await startsOf(6, () => {
    const limiter = new Bottleneck(theirs)
    return (job) => limiter.schedule(job)
  })
  const throttle = Throttle.make(ours)
  expect(await startsOf(6, () => (job) => retry(job, { throttle }))).toEqual(starts.map(toTenthsOfASecond))
})
