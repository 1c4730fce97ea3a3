import { Effect } from "effect"
import { permanent, retry, Try } from "effect-retry"
import { expect, it } from "vitest"

const matryer = { attempts: 10, delay: 0 }
const outcome = (op, options = {}) => Effect.runPromise(Try.retry(op, { ...matryer, ...options }))

it("shows the function its attempt, from 1, and lets it decide whether to go on", async () => {
  const seen = []
  const op = ({ attempt }) => Effect.fail(seen.push(attempt) < 3 ? "again" : permanent("enough"))
  expect(await outcome(op)).toMatchObject({ failure: "enough", reason: "permanent" })
  expect(seen).toEqual([1, 2, 3])
})

it("makes at most 10 calls, and tells that the limit was the reason", async () => {
  expect(await outcome(({ attempt }) => Effect.fail(attempt))).toMatchObject({
    failure: 10,
    attempts: 10,
    reason: "attempts"
  })
})

it("retries a panic", async () => {
  const op = ({ attempt }) => (attempt < 3 ? Effect.die("panic") : Effect.succeed(attempt))
  expect(await Effect.runPromise(retry(op, { ...matryer, retryDefects: true }))).toBe(3)
})
