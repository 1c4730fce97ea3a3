import { isPermanent, permanent } from "effect-retry"
import { explain } from "effect-retry/simulation"
import { expect, it } from "vitest"
import { boom, entries, fail, withEvents } from "../support/entries.ts"
import { waitBounds } from "../support/timers.ts"

const base = { delay: 100, factor: 3, maxDelay: 2000 }
const run = entries.retry

it.each([
  ["none", "none", [100, 300, 900], [100, 300, 900]],
  ["full", "full", [0, 0, 0], [100, 300, 900]],
  ["equal", "equal", [50, 150, 450], [100, 300, 900]],
  ["exponential", { min: 1, max: 1.5 }, [100, 300, 900], [150, 450, 1350]],
  ["decorrelated", "decorrelated", [100, 100, 100], [300, 900, 2000]],
  ["± 10%", { min: 0.9, max: 1.1 }, [90, 270, 810], [110, 330, 990]]
])("has %s jitter", async (_, jitter, shortest, longest) => {
  expect(await waitBounds({ ...base, jitter })).toEqual({ shortest, longest })
})

it("repeats a run from a seed", async () => {
  const [first, same, other] = await Promise.all([5, 5, 6].map((seed) => run(base, [fail(boom)], seed)))
  expect(first.waits).toEqual(same.waits)
  expect(first.waits).not.toEqual(other.waits)
})

it("marks and tests permanent through wrapped errors, with no opt-in", async () => {
  const wrapped = new Error("while saving", { cause: permanent(boom) })
  expect([isPermanent(wrapped), isPermanent(boom)]).toEqual([true, false])
  expect((await run(base, [fail(wrapped)])).starts).toEqual([0])
})

it("heeds errors that say whether they are retryable, a predicate and a hook", async () => {
  const script = [fail({ isRetryable: true }), fail({ isRetryable: false })]
  expect((await withEvents(run, base, script)).retries).toMatchObject([
    { attempt: 1, error: { isRetryable: true } }
  ])
  expect((await withEvents(run, { retryIf: () => false }, script)).reason).toBe("retryIf")
})

it("tells the delay for attempt n without running anything", () => {
  expect(explain({ ...base, attempts: 9, jitter: "equal" }).retries[2]).toEqual({
    retry: 3,
    shortest: 450,
    mean: 675,
    longest: 900
  })
})
