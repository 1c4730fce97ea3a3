// One million mixed calls. Afterwards the heap is as it was, and no timer or listener is left.
import { getEventListeners } from "node:events"
import { setImmediate } from "node:timers/promises"
import { Budget, Hedge, permanent, retry as retryEffect, runPromise } from "effect-retry"
import { retry, trial } from "effect-retry/promise"
import * as Effect from "effect/Effect"
import { check, collectGarbage } from "./measure.ts"

const [CALLS, BATCH] = [1_000_000, 2000]

const { signal } = new AbortController()
const shared = { backoff: [1], signal, budget: Budget.make({ reserve: CALLS }) }
const tracker = Hedge.percentile(0.9)
const never = (): Promise<never> => new Promise(() => {})
const fails = (): Promise<never> => Promise.reject(new Error("down"))

const aborted = (fn: () => Promise<unknown>): Promise<unknown> => {
  const controller = new AbortController()
  void setImmediate().then(() => controller.abort())
  return retry(fn, { backoff: ["1 hour"], deadline: "2 hours", signal: controller.signal })
}

const kinds: Array<() => Promise<unknown>> = [
  () => retry(async () => 1, { ...shared, attemptTimeout: "1 hour", hedge: { after: tracker } }),
  () => retry(({ attempt }) => (attempt > 1 ? 1 : fails()), shared),
  () => retry(() => retry(fails, { attempts: 2, delay: 0 }), { ...shared, retryExhausted: false }),
  () => retry(() => Promise.reject(permanent("no"))),
  () =>
    retry(({ attempt, signal }) => (attempt > 1 ? signal.aborted : never()), {
      ...shared,
      attemptTimeout: 1
    }),
  () => retry(({ attempt }) => (attempt > 1 ? 1 : never()), { hedge: { after: 1 }, signal }),
  () => runPromise(retryEffect(Effect.never, { deadline: 1 }), { signal }),
  () => aborted(fails),
  () => aborted(never),
  async () => {
    for await (const attempt of trial(shared)) if (attempt.number === 1) await attempt.run(fails)
  }
]

const heaps: Array<number> = []
const outcomes = { fulfilled: 0, rejected: 0 }
for (let done = BATCH; done <= CALLS; done += BATCH) {
  const batch = await Promise.allSettled(Array.from({ length: BATCH }, (_, n) => kinds[n % kinds.length]!()))
  for (const { status } of batch) outcomes[status]++
  if (done % (CALLS / 10) > 0) continue
  await setImmediate()
  collectGarbage()
  heaps.push(process.memoryUsage().heapUsed / 1e6)
}

console.log(`\nSoak: ${outcomes.fulfilled} calls succeeded and ${outcomes.rejected} failed`)
console.log(`  heap in MB after each 100,000: ${heaps.map((heap) => heap.toFixed(1)).join(" ")}`)
check("growth from the first to the last, in MB", heaps.at(-1)! - heaps[0]!, "at most", 2)
check(
  "timers left",
  process.getActiveResourcesInfo().filter((kind) => kind === "Timeout").length,
  "at most",
  0
)
check("listeners left", getEventListeners(signal, "abort").length, "at most", 0)
