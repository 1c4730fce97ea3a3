import * as Effect from "effect/Effect"
import { isPromiseLike } from "effect/Predicate"

/** Calls a hook, and gives what it returns, after waiting for an Effect or a Promise. */
export const runHook = <Event extends object>(
  hook: ((event: Event) => unknown) | undefined,
  event: Event
): Effect.Effect<unknown, unknown> => {
  const result = hook?.(event)
  // Tagged errors are Effects too, so `({ error }) => (last = error)` would otherwise fail the call.
  if (Effect.isEffect(result))
    return Object.values(event).includes(result) ? Effect.void : (result as Effect.Effect<unknown, unknown>)
  return isPromiseLike(result) ? awaitPromise(result) : Effect.succeed(result)
}

const awaitPromise = (promise: PromiseLike<unknown>): Effect.Effect<unknown> =>
  Effect.callback((resume) => {
    promise.then(
      (value) => resume(Effect.succeed(value)),
      (error) => resume(Effect.die(error))
    )
  })
