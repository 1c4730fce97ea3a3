import { observe } from "effect-retry"
import { onTestFinished } from "vitest"

/** The events that `observe` tells from now until the test ends. */
export const observed = () => {
  const events = []
  onTestFinished(observe((event) => events.push(event)))
  return events
}
