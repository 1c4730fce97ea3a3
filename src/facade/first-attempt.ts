// Most calls succeed at once, and they need not pay for a fiber. If this attempt fails, the loop takes over.
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import { currentSerial } from "../errors/exhausted.ts"
import { Call } from "../policy/call.ts"
import { discarder } from "../run/hooks.ts"
import { Job } from "../run/job.ts"
import { joinLoop } from "../run/loop.ts"
import { plainHost } from "../run/plain-host.ts"
import {
  isUnrunEffect,
  LazyContext,
  type PlainFunction,
  plainOperation,
  returnedAnEffect
} from "../run/plain.ts"
import type { Plan } from "../run/plan.ts"
import { toPromise } from "../run/run-promise.ts"
import { onAbort, signalOwners } from "../run/signals.ts"
import { tracing } from "../run/tracing.ts"

/** Whether nothing wraps or watches the first attempt. A signal of ours brings an outer attempt, which does. */
export const needsNoFiber = (plan: Plan, signal: Plan["signal"]): boolean =>
  Math.min(plan.deadline, plan.attemptTimeout) === Infinity &&
  !(plan.name && tracing.span) &&
  plan.retryExhausted &&
  !(plan.breaker ?? plan.hedge ?? plan.until ?? plan.schedule ?? plan.onSuccess) &&
  !(signal && signalOwners.has(signal))

/** A Call is made only if it must note its start. Otherwise the ledger's serial number is all that it will need. */
type Begun = Call<Plan> | number

const begin = (plan: Plan): Begun => {
  if (!plan.timed && !plan.budget) return currentSerial()
  const call = Call.begin(plan, Context.empty(), plainHost.warn)
  call.startAttempt()
  return call
}

const callAfter = (plan: Plan, begun: Begun): Call<Plan> =>
  typeof begun === "number" ? Call.afterBreak(plan, Context.empty(), plainHost.warn, begun) : begun

export const attemptWithoutFiber = <A>(
  plan: Plan,
  fn: PlainFunction<A>,
  signal: Plan["signal"],
  throttle?: Plan["throttle"]
): Promise<A> => {
  if (signal?.aborted) return Promise.reject(signal.reason)
  const begun = begin(plan)
  const context = new LazyContext()
  const onError = (error: unknown): Promise<A> => {
    const job = new Job(callAfter(plan, begun), plainOperation(fn), plainHost, throttle)
    return toPromise(joinLoop(job, Cause.fail(error)), signal, true) as Promise<A>
  }

  let attempt: Promise<A>
  try {
    const result = fn(context)
    if (isUnrunEffect(result)) return Promise.reject(returnedAnEffect())
    attempt = Promise.resolve(result)
  } catch (error) {
    return onError(error)
  }
  return signal
    ? unlessAborted(attempt, signal, context, onError, plan, begun)
    : attempt.then(undefined, onError)
}

const NEXT_TURN = /* @__PURE__ */ Promise.resolve()

const unlessAborted = <A>(
  attempt: Promise<A>,
  signal: AbortSignal,
  context: LazyContext,
  onError: (error: unknown) => Promise<A>,
  plan: Plan,
  begun: Begun
): Promise<A> =>
  new Promise((resolve, reject) => {
    let stopListening: (() => void) | undefined
    let settled = false
    const abort = (): void => {
      LazyContext.abort(context, signal.reason)
      reject(signal.reason)
    }
    attempt
      .then(
        (value) => {
          settled = true
          stopListening?.()
          if (!signal.aborted) return value
          abort()
          discarder(callAfter(plan, begun))?.(value)
          return value
        },
        (error) => {
          settled = true
          stopListening?.()
          return onError(error)
        }
      )
      // `resolve` itself, since V8 could not follow a function of ours to the callers.
      .then(resolve, reject)
    // A listener costs more than all the rest, so an attempt that has already settled gets none.
    void NEXT_TURN.then(() => {
      if (settled) return
      if (signal.aborted) abort()
      else stopListening = onAbort(signal, abort)
    })
  })
