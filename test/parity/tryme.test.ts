import { Equal, Option, Result } from "effect"
import { poll, Try } from "effect-retry/promise"
import { runScript } from "../support/process.ts"
import { PRELUDE } from "../support/script.ts"
import { expect, it } from "vitest"
import { boom } from "../support/entries.ts"
import { onFakeTimers, thrower } from "../support/timers.ts"

const details = { message: "m", start: 100, end: 350, attempts: 2 }
const [good, bad] = [Try.succeed(1, details), Try.fail("e", details)]

it("carries message, start, end, elapsed and count, through map, map_failure, filter and update", () => {
  const kept = { ...details, elapsed: 250 }
  expect(Try.map(good, (n) => n + 1)).toMatchObject({ success: 2, ...kept })
  expect(Try.mapError(bad, (e) => `${e}!`)).toMatchObject({ failure: "e!", ...kept })
  expect(Try.filter(good, (n) => n > 1)).toMatchObject({ _tag: "Failure", failure: 1, ...kept })
  expect(Try.update(good, { message: "new", attempts: 5 })).toMatchObject({
    ...kept,
    message: "new",
    attempts: 5
  })
})

it("has get, get_failure and get_or_else", () => {
  expect([Result.getOrThrow(good), Result.getFailure(bad), Result.getOrElse(bad, () => 0)]).toEqual([
    1,
    Option.some("e"),
    0
  ])
})

it("has raise_for_error: an Error as it is, else wrapped in a class of choice", () => {
  const thrown = (fn) => Try.run(fn).failure
  expect(Try.rethrow(good)).toBe(1)
  expect(thrown(() => Try.rethrow(Try.fail(boom), RangeError))).toBe(boom)
  expect(thrown(() => Try.rethrow(Try.fail("e")))).toMatchObject({ name: "Error", message: "e", cause: "e" })
  expect(thrown(() => Try.rethrow(Try.fail(404), RangeError))).toMatchObject({
    name: "RangeError",
    message: "404"
  })
})

it("has equality, and an order with any Failure before any Success", () => {
  expect([Try.succeed(1), Try.succeed(2), Try.fail(1)].map((other) => Equal.equals(good, other))).toEqual([
    true,
    false,
    false
  ])
  const sorted = [Try.succeed(10), Try.fail(99), Try.succeed(2), Try.fail(3), Try.succeed(2)].sort(
    Try.order()
  )
  expect(sorted.map(Result.merge)).toEqual([3, 99, 2, 2, 10])
  expect(Try.order()(good, good)).toBe(0)
})

it("has try_out, with an error filter", () => {
  expect(Try.run(() => JSON.parse("["), { only: SyntaxError }).failure).toBeInstanceOf(SyntaxError)
  expect(() => Try.run(thrower(boom), { only: SyntaxError })).toThrow(boom)
})

it("retries Again every 5 s for 300 s, with a status callback, and returns the last Try", async () => {
  const status = []
  const onAttempt = (state) => status.push(state.elapsed)
  const { value } = await onFakeTimers(() => poll(({ attempt }) => Try.again(attempt), { onAttempt }))
  expect(value).toMatchObject({ failure: 60, attempts: 60, start: 0, end: 295_000 })
  expect(status).toEqual(Array.from({ length: 60 }, (_, n) => n * 5000))
})

it("ends at Stop, and does not retry a thrown error", async () => {
  expect((await poll(() => Try.stop("done"))).success).toBe("done")
  expect(await onFakeTimers(() => poll(thrower(boom)))).toMatchObject({ error: boom, elapsed: 0 })
})

it("has Maybe in Effect's Option", () => {
  const [some, none] = [Option.fromNullishOr(2), Option.fromNullishOr(null)]
  expect(Option.getOrThrow(Option.map(some, (n) => n * 2))).toBe(4)
  expect(
    Option.getOrElse(
      Option.filter(some, (n) => n > 2),
      () => 0
    )
  ).toBe(0)
  expect([Option.isSome(some), Option.isNone(none)]).toEqual([true, true])
})

it("has to_console and fail_for_error", async () => {
  const script = `toConsole(Try.succeed("out")); toConsole(Try.fail("err")); failForError(Try.succeed(1)); failForError(Try.fail("end"))`
  expect(await runScript(PRELUDE + script)).toEqual({ code: 1, stdout: "out\n", stderr: "err\nend\n" })
})
