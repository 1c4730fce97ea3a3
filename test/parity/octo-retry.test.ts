import { Effect } from "effect"
import { Budget, permanent, policies, retry as retryEffect } from "effect-retry"
import { createFetch } from "effect-retry/fetch"
import { retry } from "effect-retry/promise"
import { expect, it } from "vitest"
import { boom, entries, fail, hang, ok } from "../support/entries.ts"
import { guarded } from "../support/guarded.ts"
import { drop, serve } from "../support/servers.ts"
import { abortAfter, onFakeTimers, waitBounds } from "../support/timers.ts"
import { traffic } from "../support/traffic.ts"

const octo = { delay: 100, maxDelay: 2000 }
const run = entries["/promise"]

it("makes 4 calls, and does not sleep after the last", async () => {
  expect(await run({ ...octo, jitter: "none" }, [fail(boom)])).toMatchObject({
    starts: [0, 100, 300, 700],
    elapsed: 700
  })
})

it("backs off to the cap, with a jitter share of 0.25", async () => {
  expect(await waitBounds({ ...octo, attempts: 8, jitter: { min: 0.75, max: 1 } })).toEqual({
    shortest: [75, 150, 300, 600, 1200, 1500, 1500],
    longest: [100, 200, 400, 800, 1600, 2000, 2000]
  })
})

it("times each attempt out", async () => {
  expect((await run({ ...octo, jitter: "none", attemptTimeout: 50 }, [hang(), ok()])).starts).toEqual([
    0, 150
  ])
})

it("returns at once when cancelled", async () => {
  const result = await onFakeTimers(() =>
    retry(() => new Promise(() => {}), { signal: abortAfter(30, "cancelled") })
  )
  expect(result).toMatchObject({ error: "cancelled", elapsed: 30 })
})

it("returns the inner error of Abort, and stops at an error that is not temporary", async () => {
  expect(await run(octo, [fail(permanent(boom))])).toMatchObject({ error: boom, starts: [0] })
  expect((await run(octo, [fail({ retryable: false })])).starts).toEqual([0])
})

it("turns 100 calls a second, half failing, into 110 ± 1 requests under a budget of 0.1", () => {
  const policy = policies.make({
    ...octo,
    budget: Budget.make({ ratio: 0.1, reserve: 0, fundedBy: "calls" })
  })
  const call = (request, random) =>
    retryEffect(
      Effect.flatMap(request, () => (random.nextDoubleUnsafe() < 0.5 ? Effect.fail(boom) : Effect.void)),
      policy
    )
  const requests = traffic({ perSecond: 100, seconds: 70, call }).flatMap((call) => call.requests)
  const rate = requests.filter((time) => time >= 10_000 && time < 70_000).length / 60
  expect(Math.abs(rate - 110)).toBeLessThanOrEqual(1)
})

it("has a transport that retries 5xx and transport errors, POST when asked, and sends Retry-Attempt", async () => {
  const server = await serve(501, drop, 200)
  const fetch = createFetch({
    delay: 1,
    methods: ["POST"],
    statuses: (status) => status >= 500,
    propagate: true
  })
  expect((await fetch(server.url, { method: "POST", body: "x" })).status).toBe(200)
  expect(server.header("retry-attempt")).toEqual([undefined, "1", "2"])
})

it.each([
  [0.24, 429],
  [0.26, 503]
])("has a handler that, with 25%% retries and a ratio of %d, answers %i", async (ratio, status) => {
  const url = await guarded["node:http"](async () => ({ status: 503 }), { ratio, minRate: 1 })
  let response
  for (let n = 0; n < 100; n++) {
    response = await fetch(url, { headers: n % 4 === 0 ? { "retry-attempt": "1" } : {} })
    await response.text()
  }
  expect(response.status).toBe(status)
})
