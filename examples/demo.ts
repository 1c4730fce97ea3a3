// A flaky server on loopback, called in each of the ways in. Usage: npm run demo
import {
  type GiveUpEvent,
  permanent,
  policies,
  retry,
  type RetryEvent,
  retryP,
  runPromise
} from "effect-retry"
import { createFetch } from "effect-retry/fetch"
import { retry as retryPromise } from "effect-retry/promise"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { serve } from "./loopback.ts"

let started = 0
const say = (text: string): void =>
  console.log(`${(performance.now() - started).toFixed(0).padStart(7)} ms  ${text}`)

// The path is the script: /503/drop/200 answers 503, then drops the connection, then answers 200.
let requests = 0
using server = await serve((request, response) => {
  const script = request.url!.slice(1).split("/")
  const step = script[Math.min(requests++, script.length - 1)]!
  say(
    `attempt ${requests}: the server ${{ drop: "drops the connection", hang: "hangs" }[step] ?? `answers ${step}`}`
  )
  if (step === "drop") request.socket.destroy()
  else if (step !== "hang") response.writeHead(Number(step)).end(step === "200" ? "hello" : "")
})

const get = async (script: string, signal?: AbortSignal): Promise<string> => {
  const response = await fetch(`${server.url}/${script}`, { signal: signal ?? null })
  if (response.ok) return response.text()
  const error = new Error(`HTTP ${response.status}`)
  throw response.status === 403 ? permanent(error) : error
}
const getEffect = (script: string) =>
  Effect.tryPromise({ try: (signal) => get(script, signal), catch: (error) => error })

const describe = (error: unknown): string =>
  error instanceof Response ? `HTTP ${error.status}` : (error as Error).message
const onRetry = ({ error, delay }: Pick<RetryEvent, "error" | "delay">) =>
  say(`  ${describe(error)}; waiting ${delay} ms`)
const onGiveUp = ({ reason }: GiveUpEvent) => say(`  giving up, reason: ${reason}`)
const hooks = { delay: 60, onRetry, onGiveUp }

const show = async (title: string, call: () => Promise<unknown>): Promise<void> => {
  console.log(`\n${title}`)
  requests = 0
  started = performance.now()
  say(
    await call().then(
      (value) => `result: ${String(value)}`,
      (error) => `error: ${describe(error)}`
    )
  )
}

await show("1. A policy is a Schedule: Effect.retry(op, policies.exponentialJitter)", () => {
  const narrated = Schedule.tap(policies.exponentialJitter, ({ input, duration }) =>
    Effect.sync(() => onRetry({ error: input, delay: Duration.toMillis(duration) }))
  )
  return Effect.runPromise(Effect.retry(getEffect("503/drop/200"), narrated))
})

await show("2. retry adds timeouts and hooks: op.pipe(retry({ attemptTimeout, deadline }))", () =>
  Effect.runPromise(
    getEffect("hang/503/200").pipe(retry({ ...hooks, attemptTimeout: "300 millis", deadline: "5 seconds" }))
  )
)

await show("3. Plain code, stopped by a 403: runPromise(retryP(fn))", () =>
  runPromise(retryP(({ signal }) => get("503/403", signal), hooks))
)

await show("   Plain code, out of attempts: retry(fn, { attempts: 3 })", () =>
  retryPromise(({ signal }) => get("drop/503", signal), { ...hooks, attempts: 3 })
)

const retryingFetch = createFetch({ ...hooks, attemptTimeout: "300 millis" })

await show("4. A drop-in fetch: createFetch()", async () =>
  (await retryingFetch(`${server.url}/503/drop/hang/200`)).text()
)

await show("   It does not resend a POST that the server may have acted on", () =>
  retryingFetch(`${server.url}/drop/200`, { method: "POST", body: "pay" })
)
