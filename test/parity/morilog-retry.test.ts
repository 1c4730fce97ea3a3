import { retry } from "effect-retry/promise"
import { expect, it } from "vitest"
import { boom, entries, fail, withEvents } from "../support/entries.ts"
import { abortAfter, onFakeTimers, thrower } from "../support/timers.ts"

const morilog = { attempts: 10, backoff: "linear", delay: 100 }
const run = entries["/promise"]

it("makes 10 calls, waits 100, 200 … 900 ms, and runs no hook after the last", async () => {
  const { waits, retries } = await withEvents(run, morilog, [fail(boom)])
  expect(waits).toEqual([100, 200, 300, 400, 500, 600, 700, 800, 900])
  expect(retries).toHaveLength(9)
})

it("has a factor, as part of the delay", async () => {
  expect((await run({ ...morilog, attempts: 3, delay: 3 * 100 }, [fail(boom)])).waits).toEqual([300, 600])
})

it("stops on a predicate", async () => {
  const result = await run({ ...morilog, retryIf: (error) => error !== "fatal" }, [fail(boom), fail("fatal")])
  expect(result).toMatchObject({ error: "fatal", starts: [0, 100] })
})

it("ends the loop with a hook's error", async () => {
  expect(await run({ ...morilog, onRetry: thrower("hook") }, [fail(boom)])).toMatchObject({
    defect: "hook",
    starts: [0]
  })
})

it("can be cancelled", async () => {
  const result = await onFakeTimers(() =>
    retry(thrower(boom), { ...morilog, signal: abortAfter(250, "cancelled") })
  )
  expect(result).toEqual({ error: "cancelled", elapsed: 250, timers: 0 })
})
