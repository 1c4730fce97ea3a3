// Turns a function that returns a value or a Promise, or throws, into an operation of the loop.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { isPromiseLike } from "effect/Predicate"
import { show } from "../errors/invalid-policy.ts"
import { inheritedTime } from "../policy/enclosing.ts"
import type { Attempt, Operation } from "./attempt.ts"
import type { AttemptInfo } from "./options.ts"
import { CallerSignal, signalOwners } from "./signals.ts"

/** What a plain function is told about its attempt. */
export interface AttemptContext extends AttemptInfo {
  /** Fires on abort, timeout, deadline or a lost hedge; never after success. */
  readonly signal: AbortSignal
}

export type PlainFunction<A> = (context: AttemptContext) => A | PromiseLike<A>

export class LazyContext implements AttemptContext {
  readonly attempt: number
  readonly lastError: unknown
  readonly #owner: Attempt | undefined
  // An AbortController costs more than all the rest of a call, so it is made when first asked for.
  #controller: AbortController | undefined

  /** With no owner, it is a first attempt that nothing can interrupt. */
  constructor(owner?: Attempt) {
    this.attempt = owner?.number ?? 1
    this.lastError = owner?.call.lastError
    this.#owner = owner
  }

  get signal(): AbortSignal {
    return this.#control().signal
  }

  #control(): AbortController {
    if (!this.#controller) {
      this.#controller = new AbortController()
      if (this.#owner) signalOwners.set(this.#controller.signal, this.#owner)
    }
    return this.#controller
  }

  static timeLeft(context: LazyContext): number {
    return context.#owner?.timeLeft() ?? inheritedTime(Context.empty())
  }

  static abort(context: LazyContext): void {
    const { cutShortBy, call } = context.#owner!
    context.#control().abort(cutShortBy ?? Context.get(call.context, CallerSignal)?.reason)
  }
}

export const checkFunction = (fn: unknown): void => {
  if (typeof fn === "function" && !Effect.isEffect(fn)) return
  throw new TypeError(
    Effect.isEffect(fn)
      ? `Pass a function (got an Effect). For Effects, use retry from "effect-retry".`
      : `Pass a function that starts the work anew, such as () => load() (got ${show(fn)}).`
  )
}

export const plainOperation =
  (fn: PlainFunction<unknown>): Operation =>
  (attempt) =>
    Effect.callback((resume) => {
      const context = new LazyContext(attempt)
      const end = (outcome: Effect.Effect<unknown, unknown>): void => {
        attempt.over = true
        resume(outcome)
      }
      try {
        const result = fn(context)
        if (!isPromiseLike(result)) return end(Effect.succeed(result))
        result.then(
          (value) => end(Effect.succeed(value)),
          (error) => end(Effect.fail(error))
        )
      } catch (error) {
        return end(Effect.fail(error))
      }
      return Effect.sync(() => LazyContext.abort(context))
    })
