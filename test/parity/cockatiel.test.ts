import * as cockatiel from "cockatiel"
import { Breaker } from "effect-retry/breaker"
import { retry, retrying, Throttle } from "effect-retry/promise"
import { expect, it } from "vitest"
import { boom } from "../support/entries.ts"
import { startsOf, timeline, waitsHoldProcess } from "../support/peers.ts"
import { onFakeTimers, sleep } from "../support/timers.ts"

const through = (handler, options) => (fn) => cockatiel.retry(handler, options).execute(fn)

it.each([
  [new cockatiel.ConstantBackoff(50), { backoff: "constant", delay: 50 }],
  [new cockatiel.IterableBackoff([10, 30]), { backoff: [10, 30] }],
  [new cockatiel.DelegateBackoff(({ attempt }) => attempt * 7), { backoff: ({ attempt }) => attempt * 7 }],
  [
    new cockatiel.ExponentialBackoff({ generator: cockatiel.noJitterGenerator }),
    { delay: 128, jitter: "none" }
  ]
])("matches the real cockatiel, whose maxAttempts counts retries: %#", async (backoff, ours) => {
  const theirs = await timeline(through(cockatiel.handleAll, { maxAttempts: 3, backoff }))
  expect(await timeline((fn) => retry(fn, { attempts: 4, ...ours }))).toEqual(theirs)
})

it("has handleType in retryIf, and handleWhenResult in until", async () => {
  const retryIf = (error) => error instanceof RangeError
  expect(await timeline((fn) => retry(fn, { retryIf }))).toEqual(
    await timeline(through(cockatiel.handleType(RangeError), { maxAttempts: 3 }))
  )
  const options = { maxAttempts: 3, backoff: new cockatiel.ConstantBackoff(5) }
  const theirs = await timeline(
    through(
      cockatiel.handleWhenResult((now) => now < 10),
      options
    ),
    () => Date.now()
  )
  expect(
    await timeline(
      (fn) => retry(fn, { backoff: [5], until: (now) => now >= 10, retryIf: () => false }),
      () => Date.now()
    )
  ).toEqual(theirs)
})

it("needs retryIf beside until to leave thrown errors alone, as handleWhenResult does", async () => {
  const theirs = await timeline(
    through(
      cockatiel.handleWhenResult(() => true),
      { maxAttempts: 3 }
    )
  )
  expect(await timeline((fn) => retry(fn, { until: () => false, retryIf: () => false }))).toEqual(theirs)
  expect((await timeline((fn) => retry(fn, { until: () => false }))).starts).toHaveLength(4)
})

it("has an aggressive timeout in attemptTimeout inside the retry, and in deadline outside", async () => {
  const timeout = cockatiel.timeout(100, cockatiel.TimeoutStrategy.Aggressive)
  const backoff = new cockatiel.ConstantBackoff(50)
  const again = cockatiel.retry(cockatiel.handleAll, { maxAttempts: 3, backoff })
  const slow = () => sleep(1000)
  const inside = await timeline((fn) => cockatiel.wrap(again, timeout).execute(fn), slow)
  const ours = await timeline((fn) => retry(fn, { backoff: [50], attemptTimeout: 100 }), slow)
  expect(ours.starts).toEqual(inside.starts)
  const outside = await onFakeTimers(() => cockatiel.wrap(timeout, again).execute(slow))
  expect((await onFakeTimers(() => retry(slow, { deadline: 100 }))).elapsed).toBe(outside.elapsed)
})

it("has a cooperative timeout, which waits for the attempt, in a signal of your own", async () => {
  const fn = (signal) =>
    new Promise((end) => signal.addEventListener("abort", () => setTimeout(end, 5, "late")))
  const cooperative = cockatiel.timeout(10, cockatiel.TimeoutStrategy.Cooperative)
  expect(await cooperative.execute(({ signal }) => fn(signal))).toBe("late")
  expect(await retry(() => fn(AbortSignal.timeout(10)))).toBe("late")
  await expect(retry(({ signal }) => fn(signal), { attempts: 1, attemptTimeout: 10 })).rejects.toThrow(
    "timed out"
  )
})

it("passes a decorated method its arguments, where usePolicy swaps a last signal for a context", async () => {
  const { signal } = new AbortController()
  const [theirs, ours] = [{ value: async (...args) => args }, { value: async (...args) => args }]
  cockatiel.usePolicy(cockatiel.retry(cockatiel.handleAll, { maxAttempts: 1 }))({}, "load", theirs)
  expect(await theirs.value(1, signal)).toEqual([1, { attempt: 0, signal }])
  expect(await (retrying()({}, "load", ours) ?? ours).value(1, signal)).toEqual([1, signal])
})

it("has dangerouslyUnref in unref", async () => {
  const backoff = new cockatiel.ConstantBackoff(20)
  const policy = cockatiel.retry(cockatiel.handleAll, { maxAttempts: 1, backoff }).dangerouslyUnref()
  expect(await waitsHoldProcess((fn) => retry(fn, { attempts: 2, backoff: [20], unref: true }))).toEqual(
    await waitsHoldProcess((fn) => policy.execute(fn))
  )
})

it.each([0, 1, 3])("has a bulkhead with a queue of %d in a Throttle", async (maxQueue) => {
  const [bulkhead, throttle] = [cockatiel.bulkhead(2, maxQueue), Throttle.make({ concurrency: 2, maxQueue })]
  expect(await startsOf(6, () => (job) => retry(job, { throttle }))).toEqual(
    await startsOf(6, () => (job) => bulkhead.execute(job))
  )
})

/** When calls reach a service that is down for 15 s, at one call a second. */
const reached = async (call) => {
  const times = []
  const service = async () => {
    times.push(Date.now())
    if (Date.now() < 15_000) throw boom
  }
  await onFakeTimers(async () => {
    for (let second = 0; second < 30; second++)
      await call(service)
        .catch(() => {})
        .then(() => sleep(1000))
  })
  return times
}

it.each([
  [new cockatiel.ConsecutiveBreaker(5), 5],
  [new cockatiel.CountBreaker({ threshold: 0.5, size: 6 }), { ratio: 0.5, of: 6 }]
])("has circuitBreaker in a Breaker: %#", async (counter, failures) => {
  const theirs = cockatiel.circuitBreaker(cockatiel.handleAll, { halfOpenAfter: 7500, breaker: counter })
  const breaker = Breaker.make({ failures, openFor: 7500 })
  const times = await reached((fn) => retry(fn, { breaker, attempts: 1 }))
  expect(times).toEqual(await reached((fn) => theirs.execute(fn)))
  expect(times.length).toBeLessThan(20)
})
