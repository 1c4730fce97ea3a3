import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { show } from "../errors/invalid-policy.ts"
import * as Field from "../options/fields.ts"
import { Enclosing } from "../policy/enclosing.ts"
import { CallerSignal, onAbort, signalOwners } from "./signals.ts"

/** Runs an Effect for a plain caller, whose arguments have been checked. */
export const toPromise = <A>(effect: Effect.Effect<A, unknown>, signal?: AbortSignal | null): Promise<A> =>
  new Promise((resolve, reject) => {
    if (signal?.aborted) return reject(signal.reason)
    const fiber = signal ? forkUntilAborted(effect, signal) : Effect.runFork(effect)
    fiber.addObserver((exit) => {
      if (exit._tag === "Success") resolve(exit.value)
      else reject(signal?.aborted ? signal.reason : Cause.squash(exit.cause))
    })
  })

const forkUntilAborted = <A>(effect: Effect.Effect<A, unknown>, signal: AbortSignal) => {
  const context = Context.add(
    Context.add(Context.empty(), CallerSignal, signal),
    Enclosing,
    signalOwners.get(signal)
  )
  // Listen before the first attempt, which may itself abort.
  return Effect.runForkWith(context)(
    Effect.withFiber((fiber) => {
      fiber.addObserver(onAbort(signal, () => fiber.interruptUnsafe()))
      return effect
    })
  )
}

/**
 * Runs an Effect. It rejects with the original error or, on abort, with the signal's own reason.
 *
 * @example
 * await runPromise(retryP(loadConfig), { signal })
 */
export const runPromise = async <A, E>(
  effect: Effect.Effect<A, E>,
  options?: { readonly signal?: AbortSignal | null | undefined }
): Promise<A> => {
  if (!Effect.isEffect(effect))
    throw new TypeError(`Pass an Effect, such as retryP(fn) (got ${show(effect)}).`)
  return toPromise(effect, Field.readOptions(options, { signal: Field.signal }).signal)
}
