import { Duration, Effect } from "effect"
import { InvalidPolicy, policies } from "effect-retry"
import { scenarios, simulate } from "effect-retry/simulation"
import { expect, it, vi } from "vitest"
import { boom, everyEntry, everyLoop, fail, ok, withEvents } from "../support/entries.ts"
import { thrower } from "../support/timers.ts"

const always = [fail(boom)]
const steady = { backoff: "constant", delay: 100 }
const later = { "a Promise": (answer) => Promise.resolve(answer), "an Effect": Effect.succeed }

everyEntry("predicates that answer later", (run) => {
  it.each(Object.keys(later))("takes retryIf's answer from %s", async (how) => {
    const retryIf = vi.fn((error) => later[how](error === "busy"))
    expect(await run({ ...steady, retryIf }, [fail("busy"), fail("gone")])).toMatchObject({
      error: "gone",
      starts: [0, 100]
    })
    expect(retryIf).toHaveBeenCalledTimes(2)
  })

  it.each(Object.keys(later))(
    "takes retryAfter's answer from %s, and does not ask after the last attempt",
    async (how) => {
      const retryAfter = vi.fn(() => later[how]("5s"))
      const { waits } = await run({ ...steady, attempts: 2, retryAfter }, always)
      expect([waits[0] >= 5000 && waits[0] <= 5500, retryAfter.mock.calls.length]).toEqual([true, 1])
    }
  )

  it("waits for each part of a combination", async () => {
    const policy = policies.combine(
      policies.make({ ...steady, retryIf: async () => true, retryAfter: async () => 3000 }),
      policies.make({
        ...steady,
        retryIf: (error) => Effect.succeed(error === "busy"),
        retryAfter: () => "9"
      })
    )
    const { error, waits } = await run(policy, [fail("busy"), fail("gone")])
    expect([error, waits.length, waits[0] >= 9000 && waits[0] <= 9900]).toEqual(["gone", 1, true])
  })

  it.each(["retryIf", "retryAfter"])("ends once when an async %s rejects", async (option) => {
    const mistake = new Error("mistake")
    expect(await run({ [option]: () => Promise.reject(mistake) }, always)).toMatchObject({
      defect: mistake,
      starts: [0]
    })
  })
})

everyEntry("what retryAfter may give", (run) => {
  it.each([
    [new Date(8000), 7000],
    ["7", 7000],
    [" 7 ", 7000],
    ["Thu, 01 Jan 1970 00:00:08 GMT", 7000],
    [Duration.seconds(7), 7000],
    [new Date(0), 100],
    [new Date(NaN), 100],
    ["soon", 100],
    ["", 100]
  ])("%j after one second is a wait of %i ms", async (hint, least) => {
    const { starts } = await run({ ...steady, retryAfter: () => hint }, [fail(boom, 1000), ok()])
    expect(starts[1] - 1000).toSatisfy((wait) => wait >= least && wait <= (least === 100 ? 100 : least * 1.1))
  })
})

const readsStatus = (error) => error.response.status

everyEntry("a bug in a predicate", (run) => {
  it.each([
    ["retryIf", readsStatus],
    ["retryIf", async (error) => readsStatus(error)],
    ["retryAfter", readsStatus],
    ["backoff", ({ error }) => readsStatus(error)]
  ])("names %s, and keeps both errors", async (option, callback) => {
    const { defect } = await run({ [option]: callback }, always)
    expect([defect.constructor, defect.message]).toEqual([
      TypeError,
      `${option} threw: ${defect.thrown.message}`
    ])
    expect(defect.cause).toBe(boom)
    expect(defect.thrown.stack).toContain("readsStatus")
  })

  it.each([
    [new (class Refusal extends TypeError {})("mine")],
    [new TypeError("fetch failed", { cause: "network" })],
    [undefined]
  ])("leaves %o as it is, since it was thrown on purpose", async (thrown) => {
    const result = await run({ retryIf: thrower(thrown) }, always)
    expect(result).toHaveProperty("defect")
    expect(result.defect).toBe(thrown)
  })
})

everyLoop("callbacks", (run) => {
  it.each(["onRetry", "onGiveUp"])("keeps the attempt's error when %s has a bug", async (hook) => {
    const { defect } = await run({ attempts: 2, [hook]: async ({ error }) => readsStatus(error) }, always)
    expect([defect.message.split(":")[0], defect.cause]).toEqual([`${hook} threw`, boom])
  })

  it("hands on the attempt's own TypeError when a hook throws it", async () => {
    const error = new TypeError("Failed to fetch")
    const result = await run({ onRetry: thrower(error) }, [fail(error)])
    expect(result.defect ?? result.error).toBe(error)
  })

  it("ends a slow predicate at the deadline", async () => {
    const result = await withEvents(run, { deadline: 500, retryIf: () => Effect.never }, always)
    expect(result).toMatchObject({ error: boom, elapsed: 500, reason: "deadline" })
  })

  it("weighs hedged failures with async predicates", async () => {
    const options = { hedge: { after: 50 }, retryIf: async (error) => error === "a" }
    expect(await run(options, [fail("a", 99), fail("b")])).toMatchObject({ error: "b", starts: [0, 50] })
  })
})

it("cannot simulate a predicate that answers with a Promise, and says so", () => {
  const play = (retryIf) => simulate({ policy: { retryIf }, scenario: scenarios.outage({ rate: 5 }) })
  expect(play(() => Effect.succeed(false)).requestsPerCall).toBe(1)
  expect(() => play(async () => true)).toThrow(InvalidPolicy)
})
