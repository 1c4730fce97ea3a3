// Runs one scenario through each way into the library, on virtual time and with a seed.
import { Effect, Exit, Cause, Fiber, Random } from "effect"
import { AttemptTimeout, DeadlineExceeded, policies, ResultRejected, retry, retryP } from "effect-retry"
import { retry as retryPromise } from "effect-retry/promise"
import { instant } from "effect-retry/testing"
import { describe, vi } from "vitest"
import { unwrap } from "../../src/errors/permanent.ts"

/** What one attempt does. `after` is its latency. */
export const ok = (value: unknown = "ok", after = 0) => ({ value, after })
export const fail = (error: unknown, after = 0) => ({ error, after })
export const hang = () => ({ value: "never", after: Infinity })

export const boom = new Error("boom")

/** A list of steps, whose last repeats, or a function of the attempt. */
const stepOf = (script, n) =>
  typeof script === "function" ? script(n) : script[Math.min(n, script.length) - 1]

const act = (step) => {
  const outcome = "error" in step ? Effect.fail(step.error) : Effect.succeed(step.value)
  return step.after > 0 ? Effect.delay(outcome, step.after) : outcome
}

/** A call ends with one of `value`, `error` and `defect`. */
const ending = (exit) =>
  Exit.isSuccess(exit)
    ? { value: exit.value }
    : { [Cause.hasDies(exit.cause) ? "defect" : "error"]: Cause.squash(exit.cause) }

const report = (exit, starts, elapsed) => ({
  ...ending(exit),
  starts,
  waits: starts.slice(1).map((start, index) => start - starts[index]),
  elapsed
})

const onTestClock =
  (build) =>
  async (options, script, seed = 1) => {
    const starts = []
    const next = (clock) => stepOf(script, starts.push(clock.currentTimeMillisUnsafe()))
    const program = Effect.exit(
      Effect.suspend(() => Effect.clockWith((clock) => build(options, () => next(clock))))
    )
    const run = await Effect.runPromise(instant(program, { maxWaits: 100_000 }).pipe(Random.withSeed(seed)))
    return report(run.result.success, starts, run.elapsed)
  }

const stock = onTestClock((options, next) =>
  Effect.retry(
    Effect.suspend(() => act(next())),
    "pipe" in options ? options : policies.make(options)
  )
)

const effect = onTestClock((options, next) => retry(() => act(next()), options))

const plain = onTestClock((options, next) =>
  retryP(({ signal }) => Effect.runPromiseWith(Fiber.getCurrent().context)(act(next()), { signal }), options)
)

const OUR_FAILURES = [AttemptTimeout, DeadlineExceeded, ResultRejected]

const promise = async (options, script, seed = 1) => {
  const random = Effect.runSync(Random.Random.pipe(Random.withSeed(seed)))
  const spy = vi.spyOn(Math, "random").mockImplementation(() => random.nextDoubleUnsafe())
  vi.useFakeTimers({ now: 0, loopLimit: 100_000 })
  try {
    const starts = []
    const scripted = []
    const fn = ({ signal }) => {
      const step = stepOf(script, starts.push(Date.now()))
      if ("error" in step) scripted.push(unwrap(step.error))
      return Effect.runPromise(act(step), { signal })
    }
    // A Promise has one way to reject, so a failure is what an attempt can end in, and all else is a defect.
    const isFailure = (error) =>
      scripted.includes(error) || OUR_FAILURES.some((kind) => error instanceof kind)
    const settled = retryPromise(fn, options).then(
      (value) => report(Exit.succeed(value), starts, Date.now()),
      (error) => report(isFailure(error) ? Exit.fail(error) : Exit.die(error), starts, Date.now())
    )
    await vi.runAllTimersAsync()
    return await settled
  } finally {
    vi.useRealTimers()
    spy.mockRestore()
  }
}

export const loops = { retry: effect, retryP: plain, "/promise": promise }
export const entries = { "Effect.retry": stock, ...loops }

const through = (table) => (title, body) =>
  describe.each(Object.keys(table))(`${title}, through %s`, (name) => body(table[name], name))

/** For what a Policy does. */
export const everyEntry = through(entries)

/** For what only our own loop does. */
export const everyLoop = through(loops)

/** Runs under `retry`, and adds the events of the hooks. */
export const withEvents = async (run, options, script) => {
  const retries = []
  const giveUps = []
  const hooks = {
    onRetry: (event) => void retries.push(event),
    onGiveUp: (event) => void giveUps.push(event)
  }
  return { ...(await run({ ...options, ...hooks }, script)), retries, giveUps, reason: giveUps[0]?.reason }
}
