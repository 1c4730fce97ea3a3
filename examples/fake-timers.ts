// Testing code that retries, without waiting and without editing it. Usage: node --test examples/fake-timers.ts
import assert from "node:assert/strict"
import { test, type TestContext } from "node:test"
import { setImmediate } from "node:timers/promises"
import { retry } from "effect-retry/promise"
import { flaky } from "effect-retry/testing"

// The code under test.
const loadReport = (load: () => Promise<string>) =>
  retry(load, { attempts: 10, backoff: "constant", delay: "1 minute", deadline: "5 minutes" })

/** Moves fake time a second at a go, and lets Promises run in between, until the call settles. */
const settle = async <A>(t: TestContext, call: () => Promise<A>): Promise<A> => {
  t.mock.timers.enable({ apis: ["setTimeout", "Date"] })
  let settled = false
  const result = call().finally(() => (settled = true))
  result.catch(() => {})
  for (await setImmediate(); !settled; await setImmediate()) t.mock.timers.tick(1000)
  return result
}

await test("recovers after two failures", async (t) => {
  const load = flaky(async () => "report", { failures: 2 })
  assert.equal(await settle(t, () => loadReport(load)), "report")
  assert.equal(Date.now(), 120_000)
})

await test("takes no wait that cannot fit the deadline", async (t) => {
  const load = flaky(async () => "report", { failures: Infinity, latency: "100 seconds" })
  await assert.rejects(
    settle(t, () => loadReport(load)),
    { message: "Scripted failure 2" }
  )
  assert.equal(load.calls, 2)
})

await test("cuts a hanging attempt short at the deadline", async (t) => {
  await assert.rejects(
    settle(t, () => loadReport(() => new Promise(() => {}))),
    { name: "DeadlineExceeded" }
  )
  assert.equal(Date.now(), 300_000)
})
