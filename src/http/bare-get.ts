// Most calls are GETs that succeed at once. Setting up an exchange for each costs a tenth of the throughput, so
// where nothing would be added to the first attempt, it is sent as it is. If it fails, a FetchCall takes over.
import * as Context from "effect/Context"
import { needsNoFiber } from "../facade/first-attempt.ts"
import { monotonic } from "../limits/time.ts"
import type { FetchArguments } from "./fetch-arguments.ts"
import { FetchCall, type FetchPlan, hooksSeeResponses } from "./fetch-call.ts"
import { FetchRequest } from "./fetch-request.ts"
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

/** One client's bare GETs, through the global fetch that it was made with. */
export class BareGets {
  readonly #plan: FetchPlan
  readonly #budgets: OriginBudgets
  readonly #fetch: typeof fetch

  constructor(plan: FetchPlan, budgets: OriginBudgets, send: typeof fetch) {
    this.#plan = plan
    this.#budgets = budgets
    this.#fetch = send
  }

  /** A URL alone needs no `request`: even an empty `init` slows fetch down. */
  send(url: string, request?: FetchRequest): Promise<Response> {
    const budget = this.#plan.budgetPerOrigin ? this.#budgets.for(url) : undefined
    const startedAt = monotonic(NO_SERVICES)
    budget?.deposit(startedAt)
    const first = this.#first(url, request)
    const takeOver = (): Promise<Response> => {
      // The FetchCall starts from the beginning, and makes its own deposit.
      budget?.revoke(startedAt)
      return this.#replay(first, request ?? new FetchRequest(url, {}, 0))
    }
    return first.then((response) => {
      if (response.status >= 400) return takeOver()
      budget?.allowance.deposit(Date.now())
      return response
    }, takeOver)
  }

  #first(url: string, request: FetchRequest | undefined): Promise<Response> {
    // Called bare: a browser's fetch refuses any other `this`.
    const send = this.#fetch
    try {
      return Promise.resolve(request ? send(...(request.build() as FetchArguments)) : send(url))
    } catch (error) {
      return Promise.reject(error)
    }
  }

  /** A whole call, whose first attempt is handed the outcome that there is already. */
  #replay(first: Promise<Response>, request: FetchRequest): Promise<Response> {
    const send = this.#fetch
    let sent = 0
    const resend: typeof fetch = (input, init) => (sent++ === 0 ? first : send(input, init))
    return new FetchCall(request, this.#plan, this.#budgets, resend).run()
  }
}
