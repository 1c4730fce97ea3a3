import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"

/** `setTimeout` on the context's Clock, for code outside a fiber. Returns the way to cancel it. */
export const setTimer = (context: Context.Context<never>, millis: number, task: () => void): (() => void) => {
  const fiber = Effect.runForkWith(context)(Effect.map(Effect.sleep(Math.ceil(millis)), task))
  return () => fiber.interruptUnsafe()
}
