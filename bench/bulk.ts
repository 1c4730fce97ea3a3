// One job against a rate limit on real sockets. Nobody is told the limit, and each gets as many tries as it needs.
import { Effect, Layer } from "effect"
import { createFetch } from "effect-retry/fetch"
import { Throttle } from "effect-retry/promise"
import { FetchHttpClient, HttpClient } from "effect/http"
import { RateLimiter } from "effect/persistence"
import ky from "ky"
import PQueue from "p-queue"
import pRetry from "p-retry"
import { check } from "./measure.ts"
import { LIMIT, startServer } from "./server.ts"

const [CALLS, WORKERS, RETRIES] = [5000, 50, 10]
const LEAST = (CALLS - LIMIT.burst) / LIMIT.rate
const OURS = "createFetch({ throttle })"

const read = async (pending: Promise<Response>): Promise<void> => {
  const response = await pending
  await response.arrayBuffer()
  if (!response.ok) throw new Error(`HTTP ${response.status}`)
}

/** Each gives the number of calls that it lost. */
const all = async (call: () => Promise<unknown>): Promise<number> =>
  (await Promise.allSettled(Array.from({ length: CALLS }, call))).filter(
    ({ status }) => status === "rejected"
  ).length

const withWorkers = (call: () => Promise<unknown>): Promise<number> => {
  const queue = new PQueue({ concurrency: WORKERS })
  return all(() => queue.add(call))
}

const withRateLimiter = Effect.fnUntraced(function* (url: string) {
  const limiter = yield* RateLimiter.RateLimiter
  // It must start from some limit, so it gets one that is too high.
  const options = { limiter, key: "api", window: "1 second", limit: 10 * LIMIT.rate, times: RETRIES } as const
  const client = (yield* HttpClient.HttpClient).pipe(
    HttpClient.withRateLimiter(options),
    HttpClient.filterStatusOk
  )
  const call = Effect.isFailure(Effect.flatMap(client.get(url), (response) => response.arrayBuffer))
  const failed = yield* Effect.forEach(Array(CALLS).keys(), () => call, { concurrency: WORKERS })
  return failed.filter(Boolean).length
})

const services = Layer.merge(
  FetchHttpClient.layer,
  Layer.provide(RateLimiter.layer, RateLimiter.layerStoreMemory)
)

const contenders: Record<string, (url: string) => Promise<number>> = {
  [OURS]: (url) => {
    const throttled = createFetch({ throttle: Throttle.make() })
    return all(() => read(throttled(url)))
  },
  "createFetch() in p-queue": (url) => {
    const retrying = createFetch({ attempts: RETRIES + 1 })
    return withWorkers(() => read(retrying(url)))
  },
  "p-retry in p-queue": (url) => withWorkers(() => pRetry(() => read(fetch(url)), { retries: RETRIES })),
  "ky in p-queue": (url) => withWorkers(() => read(ky(url, { retry: RETRIES }))),
  "Effect's withRateLimiter": (url) => Effect.runPromise(Effect.provide(withRateLimiter(url), services))
}

console.log(
  `\n${CALLS} calls against ${LIMIT.rate} a second in bursts of ${LIMIT.burst}, which allows ${LEAST} s`
)
console.log(`  ${"".padEnd(34)}     lost  requests a call  seconds  ÷ least`)
for (const [name, run] of Object.entries(contenders)) {
  using server = await startServer()
  const start = performance.now()
  const lost = await run(`${server.url}/limited`)
  const seconds = (performance.now() - start) / 1000
  const perCall = Number(await (await fetch(`${server.url}/limited/count`)).text()) / CALLS
  const figures = [String(lost).padStart(9), perCall.toFixed(3).padStart(17), seconds.toFixed(1).padStart(9)]
  console.log(`  ${name.padEnd(34)}${figures.join("")}${(seconds / LEAST).toFixed(2).padStart(9)}`)
  if (name !== OURS) continue
  check("calls lost", lost, "at most", 0)
  check("requests a call", perCall, "at most", 1.1)
  check("time ÷ least", seconds / LEAST, "at most", 1.3)
}
