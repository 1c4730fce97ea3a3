import { inspect } from "node:util"
import { Data, Effect, Equal, Hash, Result } from "effect"
import { Try } from "effect-retry"
import { describe, expect, it } from "vitest"
import { boom } from "../support/entries.ts"
import { onFakeTimers, sleep, thrower } from "../support/timers.ts"

const details = { attempts: 3, start: 10, end: 25, elapsed: 15, message: "note", reason: "budget" }

it("is a Result to Effect", () => {
  const [good, bad] = [Try.succeed(1, details), Try.fail("e", details)]
  expect([Result.isResult(good), Result.isSuccess(good), Result.isFailure(bad)]).toEqual([true, true, true])
  expect(good.pipe(Result.map(String), Result.getOrThrow)).toBe("1")
  expect(Effect.runSync(Effect.flip(Effect.fromResult(bad)))).toBe("e")
  expect([Equal.equals(good, Result.succeed(1)), Equal.equals(Result.fail("e"), bad)]).toEqual([true, true])
  expect(Hash.hash(good)).toBe(Hash.hash(Result.succeed(1)))
})

it("keeps its details through each of its functions, in both forms", () => {
  const [good, bad] = [Try.succeed(1, details), Try.fail(1, details)]
  const both = { onSuccess: (n) => n + 1, onFailure: (n) => n - 1 }
  for (const [name, argument, fromGood, fromBad] of [
    ["map", (n) => n + 1, { success: 2 }, { failure: 1 }],
    ["mapError", (n) => n + 1, { success: 1 }, { failure: 2 }],
    ["mapBoth", both, { success: 2 }, { failure: 0 }],
    ["flatMap", (n) => Result.succeed(n + 1), { success: 2 }, { failure: 1 }],
    ["filter", (n) => n > 1, { failure: 1 }, { failure: 1 }],
    ["filter", (n) => n === 1, { success: 1 }, { failure: 1 }],
    ["update", {}, { success: 1 }, { failure: 1 }]
  ]) {
    expect(Try[name](good, argument)).toMatchObject({ ...fromGood, ...details })
    expect(bad.pipe(Try[name](argument))).toMatchObject({ ...fromBad, ...details })
  }
})

it("takes the next step's message and reason in flatMap", () => {
  const next = Try.flatMap(Try.succeed(1, details), () => Try.fail(boom, { reason: "retryIf", attempts: 9 }))
  expect(next).toMatchObject({ failure: boom, message: "boom", reason: "retryIf", attempts: 3 })
  expect(Try.filter(Try.succeed(1), Number.isNaN, (n) => `${n} is a number`).message).toBe("1 is a number")
})

it("updates without changing the original, and works out elapsed", () => {
  const original = Try.succeed(1, details)
  expect(Try.update(original, { end: 50 })).toMatchObject({ start: 10, end: 50, elapsed: 40 })
  expect(Try.update(original, { start: 99 }).elapsed).toBe(0)
  expect(Try.update(original, { end: 50, elapsed: 1 }).elapsed).toBe(1)
  expect(original).toMatchObject(details)
  expect({ ...Try.update(Result.succeed(1), {}) }).toEqual({
    success: 1,
    attempts: 1,
    start: 0,
    end: 0,
    elapsed: 0
  })
})

it("says what to pass", () => {
  expect(() => Try.flatMap(Try.succeed(1), (n) => n)).toThrow("Return a Try or a Result, or use map (got 1).")
  expect(() => Try.succeed(1, "done")).toThrow(`Pass details, such as { message } (got "done").`)
  expect(() => Try.run(5)).toThrow("Pass a function")
  expect(() => Try.runAll([() => 1, 5])).toThrow("Pass a function")
})

it("does not take a Promise or an Effect for a failure", () => {
  const [pending, good] = [Promise.resolve(Try.succeed(1)), Try.succeed(1)]
  const uses = ["map", "mapError", "flatMap", "filter"].map((name) => () => Try[name](pending, String))
  uses.push(
    () => Try.mapBoth(pending, {}),
    () => Try.update(pending, {}),
    () => Try.rethrow(pending),
    () => Try.collect([good, pending]),
    () => Try.apply(good, pending),
    () => Try.order()(good, pending)
  )
  for (const use of uses) expect(use).toThrow("Pass a Try or a Result (got a Promise). Await it first.")
  expect(() => Try.rethrow(Effect.void)).toThrow("(got an Effect). Run it first.")
  expect(() => Try.rethrow({ a: 1 })).toThrow(`(got {"a":1}).`)
})

it("orders by a comparator of your own", () => {
  const byLength = (a, b) => a.length - b.length
  const order = Try.order({ success: byLength, failure: (a, b) => byLength(b, a) })
  expect([order(Try.succeed("b"), Try.succeed("aaa")), order(Try.fail("b"), Try.fail("aaa"))]).toEqual([
    -1, 1
  ])
})

describe("printing", () => {
  const failed = Try.fail(Object.assign(new RangeError("too far"), { code: "E_FAR" }), {
    ...details,
    message: undefined
  })

  it("writes JSON in which an Error is readable", () => {
    expect(JSON.parse(JSON.stringify(failed))).toEqual({
      _id: "Try",
      _tag: "Failure",
      failure: { name: "RangeError", message: "too far", code: "E_FAR" },
      ...details,
      message: "too far"
    })
    class Busy extends Data.TaggedError("Busy") {}
    expect(Try.fail(new Busy({ queue: 3 })).toJSON().failure).toEqual({
      name: "Busy",
      message: "",
      _tag: "Busy",
      queue: 3
    })
  })

  it("shows its fields in console.log, and a line in a string", () => {
    expect(inspect(Try.succeed([1]), { breakLength: Infinity })).toBe(
      "{ _id: 'Try', _tag: 'Success', success: [ 1 ], attempts: 1, start: 0, end: 0, elapsed: 0 }"
    )
    expect(inspect(failed)).toContain("failure: RangeError: too far")
    expect(String(Try.succeed("a"))).toBe(`Success("a") after 1 attempt in 0 ms`)
    expect(String(Try.fail(5, details))).toBe("Failure(5) after 3 attempts in 15 ms, gave up: budget")
  })
})

describe("run", () => {
  it("times a function or a Promise", async () => {
    const { value } = await onFakeTimers(async () => {
      await sleep(5)
      return [await Try.run(() => sleep(20).then(thrower(boom))), await Try.run(sleep(7).then(() => 1))]
    })
    expect(value).toMatchObject([
      { failure: boom, message: "boom", attempts: 1, start: 5, end: 25, elapsed: 20 },
      { success: 1, message: undefined, start: 25, end: 32, elapsed: 7 }
    ])
  })

  it("lets other errors and aborts through", async () => {
    await expect(Try.run(Promise.reject(boom), { only: TypeError })).rejects.toBe(boom)
    expect(() => Try.run(() => AbortSignal.abort().throwIfAborted())).toThrow("aborted")
  })

  it("runs sync and async functions in turn, however many", async () => {
    const tries = await Try.runAll([() => 1, async () => 2, thrower(boom), () => 4])
    expect(tries).toMatchObject([{ success: 1 }, { success: 2 }, { failure: boom }])
    expect(Try.runAll(Array.from({ length: 20_000 }, () => () => 1))).toHaveLength(20_000)
    expect(Try.runAll([])).toEqual([])
    expect(() => Try.runAll([thrower(boom)], { only: TypeError })).toThrow(boom)
  })
})
