import { retry, Throttle } from "effect-retry/promise"
import PQueue from "p-queue"
import { expect, it } from "vitest"
import { startsOf } from "../support/peers.ts"

const theirs = (options) =>
  startsOf(6, () => {
    const queue = new PQueue(options)
    return (job) => queue.add(job)
  })

const ours = (options) => {
  const throttle = Throttle.make(options)
  return startsOf(6, () => (job) => retry(job, { throttle }))
}

it("matches the real p-queue's concurrency", async () => {
  expect(await ours({ concurrency: 2 })).toEqual(await theirs({ concurrency: 2 }))
})

it("spreads the starts that intervalCap lets go in a burst", async () => {
  expect(await theirs({ intervalCap: 2, interval: 1000 })).toEqual([0, 0, 1000, 1000, 2000, 2000])
  expect(await ours({ rate: 2, per: 1000 })).toEqual([0, 500, 1000, 1500, 2000, 2500])
})
