import { AsyncLocalStorage } from "node:async_hooks"
import { setImmediate } from "node:timers/promises"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { someCause } from "../errors/causes.ts"
import { invalid } from "../errors/invalid-policy.ts"
import { readOptions } from "../options/fields.ts"
import { checkFunction } from "../run/plain.ts"
import { onAbort } from "../run/signals.ts"
import { beginExit, cancelExit, exitCodeField, ScriptExit } from "./exit.ts"

const MODES = ["error", "suppress", "ignore"] as const

type Mode = (typeof MODES)[number]

type Outcome<M, A> = M extends "suppress" ? A | undefined : A

type Work = Effect.Effect<unknown, unknown, unknown> | ((signal: AbortSignal) => unknown)

// One signature and not two overloads, of which `pipe` would see only the last.
type Handled<M, W> = [W] extends [Effect.Effect<infer A, infer E, infer R>]
  ? Effect.Effect<Outcome<M, A>, E, R>
  : Promise<Outcome<M, W extends (signal: AbortSignal) => infer A ? Awaited<A> : never>>

/** The signal of the `onInterrupt` that plain code runs in, so that its resources close without being told. */
export const interruptSignal: AsyncLocalStorage<AbortSignal> = new AsyncLocalStorage()

const watching: Array<AbortController> = []

// The latest takes it. Nobody listens while that one cleans up, so a second Ctrl-C ends the process.
const onSigint = (): void => {
  process.off("SIGINT", onSigint)
  watching.at(-1)!.abort(new DOMException("Interrupted by Ctrl-C", "AbortError"))
}

const listenIfWatched = (): void => {
  process.off("SIGINT", onSigint)
  if (watching.length > 0) process.on("SIGINT", onSigint)
}

const watch = (): AbortController => {
  const controller = new AbortController()
  watching.push(controller)
  listenIfWatched()
  return controller
}

const unwatch = (controller: AbortController): void => {
  watching.splice(watching.indexOf(controller), 1)
  listenIfWatched()
}

/** An interrupt that an inner "ignore" let through. */
const isPassedOn = (error: unknown): boolean => error instanceof ScriptExit && error.interrupted

/** A signal that came during synchronous work is delivered only when the event loop next polls. */
const deliverSignals = async (): Promise<void> => {
  await setImmediate()
  await setImmediate()
}

const SIGINT_STATUS = 130

/**
 * Handles Ctrl-C around an Effect, or around a function that takes a signal. The work is interrupted and
 * cleans up. Then `"error"` exits with `code` (1), `"suppress"` gives `undefined`, and `"ignore"` lets it through.
 *
 * @example
 * await onInterrupt("error")((signal) => retry(deploy, { signal }))
 */
export const onInterrupt = <M extends Mode>(
  mode: M,
  options?: { readonly code?: number | undefined }
): (<W extends Work>(work: W) => Handled<M, W>) => {
  if (!MODES.includes(mode)) throw invalid("mode", mode, `must be "error", "suppress" or "ignore"`)
  const { code = 1 } = readOptions(options, { code: exitCodeField })

  const conclude = (): undefined => {
    if (mode !== "suppress") throw mode === "error" ? beginExit(code) : beginExit(SIGINT_STATUS, true)
    cancelExit()
  }

  const aroundEffect = (
    effect: Effect.Effect<unknown, unknown, unknown>
  ): Effect.Effect<unknown, unknown, unknown> =>
    Effect.acquireUseRelease(
      Effect.sync(watch),
      ({ signal }) => {
        const pressed = Effect.callback<void>((resume) =>
          Effect.sync(onAbort(signal, () => resume(Effect.void)))
        )
        return Effect.raceFirst(
          pressed,
          Effect.onExit(effect, () => Effect.promise(deliverSignals))
        ).pipe(
          Effect.flatMap((value) => (signal.aborted ? Effect.sync(conclude) : Effect.succeed(value))),
          Effect.catchCause((cause) =>
            !signal.aborted && isPassedOn(Cause.squash(cause))
              ? Effect.sync(conclude)
              : Effect.failCause(cause)
          )
        )
      },
      (controller) => Effect.sync(() => unwatch(controller))
    )

  const aroundFunction = async (fn: (signal: AbortSignal) => unknown): Promise<unknown> => {
    checkFunction(fn)
    const controller = watch()
    const { signal } = controller
    const [outcome] = await Promise.allSettled([interruptSignal.run(signal, async () => fn(signal))])
    const wasAborted = signal.aborted
    await deliverSignals()
    unwatch(controller)
    if (outcome.status === "fulfilled" && !signal.aborted) return outcome.value
    if (outcome.status === "rejected") {
      const error: unknown = outcome.reason
      // After the abort, any other error is the clean-up's own, and must not be lost.
      const isInterrupt = wasAborted
        ? someCause(error, (link) => link === signal.reason)
        : signal.aborted || isPassedOn(error)
      if (!isInterrupt) throw error
    }
    return conclude()
  }

  return ((work: never) => (Effect.isEffect(work) ? aroundEffect(work) : aroundFunction(work))) as never
}
