// What a call gets in plain code, where there is no logger, tracer or Scope, and the clock is the system's.
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { sleepUnref } from "../limits/time.ts"
import { Call } from "../policy/call.ts"
import { warnOnStderr } from "../telemetry/logs.ts"
import { type Host, Job } from "./job.ts"
import type { Operation } from "./operation.ts"
import type { Plan } from "./plan.ts"

export const plainHost: Host = {
  warn: warnOnStderr,
  span: (_, work) => work,
  scope: (_, work) => work,
  sleep: ({ call }, delay) => (call.plan.unref ? sleepUnref(delay) : Effect.sleep(delay))
}

/** A call from plain code, whose first attempt is about to start. */
export const plainJob = (plan: Plan, context: Context.Context<never>, operation: Operation): Job =>
  new Job(Call.begin(plan, context, warnOnStderr), operation, plainHost)
