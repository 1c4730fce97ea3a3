// What an attempt gets in plain code, where there is no tracer to give a span to.
import type * as Context from "effect/Context"
import { Call } from "../policy/call.ts"
import type { Host, Job, Operation } from "./attempt.ts"
import type { Plan } from "./plan.ts"

export const plainHost: Host = { span: (_, work) => work }

/** A call from plain code, whose first attempt is about to start. */
export const plainJob = (plan: Plan, context: Context.Context<never>, operation: Operation): Job => ({
  call: Call.begin(plan, context),
  operation,
  host: plainHost
})
