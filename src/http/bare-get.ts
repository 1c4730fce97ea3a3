// Most calls are GETs that succeed at once. Setting up an exchange for each costs a tenth of the throughput, so
// where nothing would be added to the first attempt, it is sent as it is. If it fails, a FetchCall takes over.
import * as Context from "effect/Context"
import { needsNoFiber } from "../facade/first-attempt.ts"
import { monotonic } from "../limits/time.ts"
import { FetchCall, type FetchPlan, hooksSeeResponses } from "./fetch-call.ts"
import type { FetchRequest } from "./fetch-request.ts"
import type { OriginBudgets } from "./origins.ts"

/** Whether nothing adds to, times, counts or reads a first attempt that succeeds, but for the default budget. */
export const allowsBareGet = (plan: FetchPlan): boolean =>
  needsNoFiber(plan, undefined) &&
  !hooksSeeResponses(plan) &&
  !(plan.timed || plan.name || plan.throttle || plan.budget || plan.statuses || plan.propagate) &&
  !(plan.resume || plan.readBody > 0 || plan.idleTimeout < Infinity) &&
  plan.idempotent &&
  plan.methods.includes("GET")

const NO_SERVICES = Context.empty()

/** `sendFirst` makes the first attempt, and `send` any other. */
export const bareGet = (
  request: FetchRequest,
  plan: FetchPlan,
  budgets: OriginBudgets,
  send: typeof fetch,
  sendFirst: () => Promise<Response>
): Promise<Response> => {
  const budget = plan.budgetPerOrigin ? budgets.for(request.url) : undefined
  const startedAt = monotonic(NO_SERVICES)
  budget?.deposit(startedAt)
  let first: Promise<Response> | undefined
  try {
    first = Promise.resolve(sendFirst())
  } catch (error) {
    first = Promise.reject(error)
  }

  const takeOver = (): Promise<Response> => {
    // The FetchCall starts from the beginning: it makes its own deposit, and is handed the first outcome again.
    budget?.revoke(startedAt)
    const resend: typeof fetch = (input, init) => {
      const outcome = first ?? send(input, init)
      first = undefined
      return outcome
    }
    return new FetchCall(request, plan, budgets, resend).run()
  }
  return first.then((response) => {
    if (response.status >= 400) return takeOver()
    budget?.allowance.deposit(Date.now())
    return response
  }, takeOver)
}
