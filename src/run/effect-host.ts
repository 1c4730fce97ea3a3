// What an attempt gets in Effect code, beyond what it gets in plain code.
import type * as Context from "effect/Context"
import { Call } from "../policy/call.ts"
import { inSpan } from "../telemetry/spans.ts"
import type { Host, Job, Operation } from "./attempt.ts"
import type { Plan } from "./plan.ts"

export const effectHost: Host = { span: inSpan }

/** A call from Effect code, whose first attempt is about to start. */
export const effectJob = (plan: Plan, context: Context.Context<never>, operation: Operation): Job => ({
  call: Call.begin(plan, context),
  operation,
  host: effectHost
})
