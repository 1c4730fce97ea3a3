// A job against a rate limit that it is not told about, without a Throttle and with one. Usage: npm run demo:bulk
import { createFetch } from "effect-retry/fetch"
import { Throttle } from "effect-retry/promise"
import { serve } from "./loopback.ts"
import { rateLimited } from "./rate-limited.ts"

const CALLS = Number(process.env.CALLS ?? 800)
const [RATE, BURST] = [100, 100]
const WIDTH = 20

/** A bar that redraws itself on a terminal, and a line for each fifth of the job elsewhere. */
const showProgress = (done: number, lost: number, throttle: Throttle | undefined): void => {
  const { rate = Infinity, pausedFor = 0 } = throttle?.state ?? {}
  const pace = pausedFor > 0 ? ", paused" : rate < Infinity ? `, at ${Math.round(rate)} a second` : ""
  const text = `${done} of ${CALLS} done, ${lost} lost${pace}`
  if (process.stdout.isTTY) {
    const bar = "█".repeat(Math.floor((WIDTH * done) / CALLS)).padEnd(WIDTH, "░")
    process.stdout.write(`\r  ${bar} ${text}\x1b[K${done === CALLS ? "\n" : ""}`)
  } else if (done % Math.ceil(CALLS / 5) === 0 || done === CALLS) console.log(`  ${text}`)
}

const runJob = async (throttle?: Throttle) => {
  const api = rateLimited(RATE, BURST)
  using server = await serve(api.handle)
  const fetch = createFetch({ throttle })
  let [done, lost] = [0, 0]
  const call = async (): Promise<void> => {
    const response = await fetch(server.url).catch(() => undefined)
    await response?.arrayBuffer()
    if (!response?.ok) lost++
    showProgress(++done, lost, throttle)
  }

  console.log(throttle ? "\nWith a Throttle:" : "\nWithout a Throttle:")
  const start = performance.now()
  await Promise.all(Array.from({ length: CALLS }, call))
  return {
    "calls lost": lost,
    requests: api.requests,
    seconds: Math.round((performance.now() - start) / 100) / 10
  }
}

console.log(`${CALLS} calls at once to a server that allows ${RATE} a second, in bursts of ${BURST}.`)
const results = {
  "createFetch()": await runJob(),
  "createFetch({ throttle })": await runJob(Throttle.make())
}
console.log(`\nThe limit allows all of them in ${Math.max(0, CALLS - BURST) / RATE} seconds.`)
console.table(results)
