import { retry } from "effect-retry/promise"
import { vi } from "vitest"

/** Runs plain code to its end on fake timers that start at 0. */
export const onFakeTimers = async (body) => {
  vi.useFakeTimers({ now: 0 })
  try {
    const settled = (async () => body())().then(
      (value) => ({ value, elapsed: Date.now(), timers: vi.getTimerCount() }),
      (error) => ({ error, elapsed: Date.now(), timers: vi.getTimerCount() })
    )
    await vi.runAllTimersAsync()
    return await settled
  } finally {
    vi.useRealTimers()
  }
}

export const sleep = (millis) => new Promise((resolve) => setTimeout(resolve, millis))

export const thrower = (error) => () => {
  throw error
}

/** The waits of a failing call when every random draw is the lowest, and when it is the highest. */
export const waitBounds = async (options) => {
  const bounds = []
  for (const draw of [0, 1 - 2 ** -53]) {
    const spy = vi.spyOn(Math, "random").mockReturnValue(draw)
    const waits = []
    const base = "pipe" in options ? { policy: options } : options
    await onFakeTimers(() =>
      retry(thrower(new Error("down")), { ...base, onRetry: ({ delay }) => waits.push(delay) })
    )
    spy.mockRestore()
    bounds.push(waits)
  }
  return { shortest: bounds[0], longest: bounds[1] }
}

export const abortAfter = (millis, reason) => {
  const controller = new AbortController()
  setTimeout(() => controller.abort(reason), millis)
  return controller.signal
}
