// What a call gets in plain code, where there is no logger, tracer or Scope, and the clock is the system's.
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { Call } from "../policy/call.ts"
import { warnOnStderr } from "../telemetry/logs.ts"
import { type Host, Job } from "./job.ts"
import type { Operation } from "./operation.ts"
import type { Plan } from "./plan.ts"

// `setTimeout` fires a longer delay at once.
const LONGEST_TIMER = 2 ** 31 - 1

/** A sleep that lets the process end, where the runtime's timers can. */
export const sleepUnref = (millis: number): Effect.Effect<void> =>
  Effect.callback((resume) => {
    const rest = millis - LONGEST_TIMER
    const timer = setTimeout(
      () => resume(rest > 0 ? sleepUnref(rest) : Effect.void),
      Math.min(millis, LONGEST_TIMER)
    )
    timer.unref?.()
    return Effect.sync(() => clearTimeout(timer))
  })

export const plainHost: Host = {
  warn: warnOnStderr,
  span: (_, work) => work,
  scope: (_, work) => work,
  sleep: ({ call }, delay) => (call.plan.unref ? sleepUnref(delay) : Effect.sleep(delay))
}

/** A call from plain code, whose first attempt is about to start. */
export const plainJob = (plan: Plan, context: Context.Context<never>, operation: Operation): Job =>
  new Job(Call.begin(plan, context, warnOnStderr), operation, plainHost)
