import { boom } from "./entries.ts"
import { onFakeTimers } from "./timers.ts"

/** When a library calls a function that always fails, and what it fails with. */
export const timeline = async (call, fail = (..._args) => Promise.reject(boom)) => {
  const starts = []
  const { error } = await onFakeTimers(() => call((...args) => (starts.push(Date.now()), fail(...args))))
  return { starts, error }
}
