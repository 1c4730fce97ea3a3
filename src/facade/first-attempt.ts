// Most calls succeed at once, and they need not pay for a fiber. If this attempt fails, the loop takes over.
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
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
export const needsNoFiber = (plan: Plan): boolean =>
  Math.min(plan.deadline, plan.attemptTimeout) === Infinity &&
  !(plan.name && tracing.span) &&
  plan.retryExhausted &&
  !(plan.breaker ?? plan.hedge ?? plan.until ?? plan.schedule ?? plan.onSuccess) &&
  !(plan.signal && signalOwners.has(plan.signal))

const NEXT_TURN = /* @__PURE__ */ Promise.resolve()

export const attemptWithoutFiber = <A>(plan: Plan, fn: PlainFunction<A>): Promise<A> => {
  const { signal } = plan
  if (signal?.aborted) return Promise.reject(signal.reason)
  const call = Call.begin(plan, Context.empty(), plainHost.warn)
  call.startAttempt()
  const context = new LazyContext()
  const handOver = (error: unknown): Promise<A> =>
    toPromise(
      joinLoop(new Job(call, plainOperation(fn), plainHost), Cause.fail(error)),
      signal,
      true
    ) as Promise<A>

  let attempt: Promise<A>
  try {
    const result = fn(context)
    if (isUnrunEffect(result)) return Promise.reject(returnedAnEffect())
    attempt = Promise.resolve(result)
  } catch (error) {
    return handOver(error)
  }
  if (!signal) return attempt.then(undefined, handOver)

  return new Promise((resolve, reject) => {
    let settled = false
    let stopListening: (() => void) | undefined
    const abort = (): void => {
      LazyContext.abort(context, signal.reason)
      reject(signal.reason)
    }
    const settle = (): void => {
      settled = true
      stopListening?.()
    }
    const onValue = (value: A): A => {
      settle()
      if (signal.aborted) {
        abort()
        discarder(call)?.(value)
      }
      return value
    }
    // `resolve` itself, since V8 could not follow a function of ours to the callers.
    attempt.then(onValue, (error) => (settle(), handOver(error))).then(resolve, reject)
    // A listener costs more than all the rest, so an attempt that has already settled gets none.
    void NEXT_TURN.then(() => {
      if (settled) return
      if (signal.aborted) abort()
      else stopListening = onAbort(signal, abort)
    })
  })
}
