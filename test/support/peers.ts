import { vi } from "vitest"
import { boom } from "./entries.ts"
import { onFakeTimers, sleep } from "./timers.ts"

/** When a library calls a function that always fails, and what it fails with. */
export const timeline = async (call, fail = (..._args) => Promise.reject(boom)) => {
  const starts = []
  const { error } = await onFakeTimers(() => call((...args) => (starts.push(Date.now()), fail(...args))))
  return { starts, error }
}

/** The same, when every random draw is `draw`. */
export const timelineAt = (draw, call) => {
  const random = vi.spyOn(Math, "random").mockReturnValue(draw)
  return timeline(call).finally(() => random.mockRestore())
}

/** When a limiter starts each of `count` jobs of 100 ms that come at once. A refused one has no start. */
export const startsOf = async (count, makeLimiter) => {
  const { value } = await onFakeTimers(() => {
    const limit = makeLimiter()
    const job = async () => {
      const start = Date.now()
      await sleep(100)
      return start
    }
    return Promise.all(Array.from({ length: count }, () => limit(job).catch(() => "refused")))
  })
  return value
}

/** Whether each timer that a failing call sets for a wait of 20 ms keeps the process alive. */
export const waitsHoldProcess = async (call) => {
  const spy = vi.spyOn(globalThis, "setTimeout")
  const failed = call(() => Promise.reject(boom)).catch(() => {})
  await Promise.all([failed, sleep(50)])
  const held = spy.mock.calls.flatMap(([, millis], index) =>
    millis === 20 ? [spy.mock.results[index].value.hasRef()] : []
  )
  spy.mockRestore()
  return held
}
