import { pipe, Result } from "effect"
import { Try } from "effect-retry"
import { expect, it, vi } from "vitest"
import { boom } from "../support/entries.ts"

const [one, two, a, b] = [Try.succeed(1), Try.succeed(2), Try.fail("a"), Try.fail("b")]
const inc = (n) => n + 1

it("has succeed, fail and the two tests", () => {
  expect([one, a].map(Result.isSuccess)).toEqual([true, false])
  expect([one, a].map(Result.isFailure)).toEqual([false, true])
})

it("has map, map-failure and bimap", () => {
  const both = Try.mapBoth({ onSuccess: inc, onFailure: (e) => e + e })
  expect([Try.map(one, inc), Try.mapError(a, inc), both(one), both(a)].map(Result.merge)).toEqual([
    2,
    "a1",
    2,
    "aa"
  ])
})

it("binds over several functions", () => {
  const step = Try.flatMap((n) => (n < 3 ? Try.succeed(n + 1) : Try.fail(`stuck at ${n}`)))
  expect([one.pipe(step, step).success, one.pipe(step, step, step, step).failure]).toEqual([3, "stuck at 3"])
})

it("applies, and the first failure wins", () => {
  const minus = Try.succeed((x, y) => x - y)
  const results = [
    Try.apply(minus, two, one),
    Try.apply(minus, one, b),
    Try.apply(minus, a, b),
    Try.apply(b, a)
  ]
  expect(results).toMatchObject([{ success: 1 }, { failure: "b" }, { failure: "a" }, { failure: "b" }])
})

it("has sequence: the first failure, and a success when empty", () => {
  expect([Result.all([one, two]).success, Result.all([one, a, b]).failure, Result.all([]).success]).toEqual([
    [1, 2],
    "a",
    []
  ])
})

it("has into: all values, or all failures", () => {
  expect([[one, two], [one, a, b], new Set([a]), []].map(Try.collect)).toMatchObject([
    { success: [1, 2] },
    { failure: ["a", "b"] },
    { failure: ["a"] },
    { success: [] }
  ])
})

it("has try> and try-let", () => {
  expect(Try.run(() => pipe("[4]", JSON.parse, ([n]) => n, inc)).success).toBe(5)
  const sum = (text) =>
    Result.gen(function* () {
      return (yield* one) + (yield* Try.run(() => JSON.parse(text)))
    })
  expect([sum("2").success, sum("{").failure.name]).toEqual([3, "SyntaxError"])
})

it("has val, a lazy val-or, and val-throw", () => {
  const fallback = vi.fn(() => 0)
  expect([Result.merge(a), Result.getOrElse(one, fallback), fallback.mock.calls]).toEqual(["a", 1, []])
  expect(Result.getOrElse(a, fallback)).toBe(0)
  expect(() => Try.rethrow(Try.fail(boom))).toThrow(boom)
})
