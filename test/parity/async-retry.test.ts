import asyncRetry from "async-retry"
import { permanent, retry } from "effect-retry/promise"
import { expect, it } from "vitest"
import { boom } from "../support/entries.ts"
import { timeline, timelineAt, waitsHoldProcess } from "../support/peers.ts"
import { thrower, waitBounds } from "../support/timers.ts"

it("matches the real async-retry", async () => {
  const theirs = await timeline((fn) => asyncRetry(fn, { retries: 3, minTimeout: 10, randomize: false }))
  expect(await timeline((fn) => retry(fn, { attempts: 4, delay: 10, jitter: "none" }))).toEqual(theirs)
})

it("has bail in permanent", async () => {
  expect(await timeline(retry, thrower(permanent(boom)))).toEqual(
    await timeline(asyncRetry, (bail) => bail(boom))
  )
})

it("has randomize in a jitter of 1 to 2", async () => {
  const bounds = await waitBounds({ attempts: 3, delay: 1000, jitter: { min: 1, max: 2 } })
  expect(bounds).toEqual({ shortest: [1000, 2000], longest: [2000, 4000] })
})

it.each([0, 0.5])("has its defaults, at a draw of %d", async (draw) => {
  const ours = { attempts: 11, delay: 1000, jitter: { min: 1, max: 2 }, maxDelay: Infinity }
  expect(await timelineAt(draw, (fn) => retry(fn, ours))).toEqual(await timelineAt(draw, asyncRetry))
})

it("has error.bail in retryIf", async () => {
  const fail = thrower(Object.assign(new Error("no"), { bail: true }))
  expect((await timeline(retry, fail)).starts).toHaveLength(4)
  expect(await timeline((fn) => retry(fn, { retryIf: (error) => !error.bail }), fail)).toEqual(
    await timeline(asyncRetry, fail)
  )
})

it("has maxRetryTime in retryIf", async () => {
  const ours = { attempts: 11, delay: 1000, jitter: "none", retryIf: (_, { elapsed }) => elapsed < 5000 }
  const theirs = await timeline((fn) => asyncRetry(fn, { maxRetryTime: 5000, randomize: false }))
  expect((await timeline((fn) => retry(fn, ours))).starts).toEqual(theirs.starts)
})

it("has unref", async () => {
  const theirs = { retries: 1, minTimeout: 20, randomize: false, unref: true }
  expect(await waitsHoldProcess((fn) => asyncRetry(fn, theirs))).toEqual([false])
  expect(await waitsHoldProcess((fn) => retry(fn, { attempts: 2, backoff: [20], unref: true }))).toEqual([
    false
  ])
})
