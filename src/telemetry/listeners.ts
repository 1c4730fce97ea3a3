import { isPromiseLike } from "effect/Predicate"
import * as Context from "effect/Context"
import { kindOf } from "./error-kind.ts"
import { warnOnStderr } from "./logs.ts"

/** Wraps a user's listener so that it harms no call. Its first throw or rejection is a warning, under `name`. */
export const harmless = <Event>(
  name: string,
  listener: (event: Event) => unknown
): ((event: Event) => void) => {
  let hasWarned = false
  const warn = (thrown: unknown): void => {
    if (!hasWarned) warnOnStderr(`${name} failed (${kindOf(thrown)})`, Context.empty())
    hasWarned = true
  }
  return (event) => {
    try {
      const result = listener(event)
      if (isPromiseLike(result)) result.then(undefined, warn)
    } catch (thrown) {
      warn(thrown)
    }
  }
}
