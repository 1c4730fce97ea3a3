import { DeadlineExceeded, permanent, retry } from "effect-retry/promise"
import pRetry, { AbortError } from "p-retry"
import { expect, it } from "vitest"
import { boom } from "../support/entries.ts"
import { timeline, timelineAt, waitsHoldProcess } from "../support/peers.ts"
import { onFakeTimers, sleep, thrower } from "../support/timers.ts"

it.each([
  [{}, { attempts: 11, delay: 1000, jitter: "none", maxDelay: Infinity }],
  [
    { retries: 4, minTimeout: 10, factor: 3, maxTimeout: 100 },
    { attempts: 5, delay: 10, factor: 3, maxDelay: 100, jitter: "none" }
  ],
  [
    { shouldRetry: ({ attemptNumber }) => attemptNumber < 2 },
    { retryIf: (_, { attempt }) => attempt < 2, backoff: [1000] }
  ],
  [
    { shouldRetry: async ({ attemptNumber }) => attemptNumber < 2 },
    { retryIf: async (_, { attempt }) => attempt < 2, backoff: [1000] }
  ],
  [
    { retries: 3, maxTimeout: 500 },
    { backoff: "constant", delay: 500 }
  ],
  [{ retries: 3, factor: 0.5 }, { backoff: ({ attempt }) => 1000 * 0.5 ** (attempt - 1) }]
])("matches the real p-retry with %j", async (theirs, ours) => {
  expect(await timeline((fn) => retry(fn, ours))).toEqual(await timeline((fn) => pRetry(fn, theirs)))
})

it("has AbortError in permanent", async () => {
  expect(await timeline(retry, thrower(permanent(boom)))).toEqual(
    await timeline(pRetry, thrower(new AbortError(boom)))
  )
})

it.each([{ delay: 1000, maxDelay: 500 }, { factor: 0.5 }])("refuses %j, which p-retry takes", (options) =>
  expect(retry(() => 1, options)).rejects.toMatchObject({ name: "InvalidPolicy" })
)

it.each([0, 0.5, 0.75])(
  "has randomize in a jitter of 1 to 2, and at a cap in a function: %d",
  async (draw) => {
    const theirs = (options) =>
      timelineAt(draw, (fn) => pRetry(fn, { retries: 3, randomize: true, ...options }))
    const ours = (options) => timelineAt(draw, (fn) => retry(fn, options))
    const backoff = ({ attempt }) => 1000 * 2 ** (attempt - 1) * (1 + Math.random())
    expect(await ours({ delay: 1000, jitter: { min: 1, max: 2 } })).toEqual(await theirs({}))
    expect(await ours({ backoff, maxDelay: 1500 })).toEqual(await theirs({ maxTimeout: 1500 }))
  }
)

it("waits less than minTimeout with that jitter under a near cap", async () => {
  const options = { delay: 1000, maxDelay: 1500, jitter: { min: 1, max: 2 } }
  expect((await timelineAt(0, (fn) => retry(fn, options))).starts).toEqual([0, 750, 1500, 2250])
})

it("has maxRetryTime in retryIf, which keeps a slow success where deadline does not", async () => {
  const slow = () => sleep(6000).then(() => "late")
  const ours = { attempts: 11, delay: 1000, jitter: "none", retryIf: (_, { elapsed }) => elapsed < 5000 }
  expect((await onFakeTimers(() => pRetry(slow, { maxRetryTime: 5000 }))).value).toBe("late")
  expect((await onFakeTimers(() => retry(slow, ours))).value).toBe("late")
  expect((await onFakeTimers(() => retry(slow, { deadline: 5000 }))).error).toBeInstanceOf(DeadlineExceeded)
  // p-retry cuts its last wait short.
  expect((await timeline((fn) => pRetry(fn, { maxRetryTime: 5000 }))).starts).toEqual([0, 1000, 3000, 5000])
  expect((await timeline((fn) => retry(fn, ours))).starts).toEqual([0, 1000, 3000, 7000])
})

it("asks retryIf before the hooks, where p-retry asks shouldRetry after", async () => {
  const order = []
  const note = (name) => () => order.push(name) > 0
  await timeline((fn) => pRetry(fn, { retries: 1, shouldRetry: note("ask"), onFailedAttempt: note("hook") }))
  expect(order.splice(0, Infinity).slice(0, 2)).toEqual(["hook", "ask"])
  await timeline((fn) => retry(fn, { attempts: 2, retryIf: note("ask"), onRetry: note("hook") }))
  expect(order.slice(0, 2)).toEqual(["ask", "hook"])
})

it("stops at retryable: false, which p-retry ignores, unless it has a retryIf", async () => {
  const fail = thrower(Object.assign(new Error("no"), { retryable: false }))
  const theirs = await timeline((fn) => pRetry(fn, { retries: 3, factor: 1 }), fail)
  expect((await timeline(retry, fail)).starts).toEqual([0])
  expect(await timeline((fn) => retry(fn, { backoff: [1000], retryIf: () => true }), fail)).toEqual(theirs)
})

it.each([true, false])("has unref: %s", async (unref) => {
  const theirs = await waitsHoldProcess((fn) => pRetry(fn, { retries: 1, minTimeout: 20, unref }))
  const ours = await waitsHoldProcess((fn) => retry(fn, { attempts: 2, backoff: [20], unref }))
  expect({ theirs, ours }).toEqual({ theirs: [!unref], ours: [!unref] })
})
