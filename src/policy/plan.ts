// Options are checked once and resolved to a plan: one object of fixed shape, with every default filled in.
// Nothing past this point reads options.
import type * as Schedule from "effect/Schedule"
import type { Classifier } from "../classify/classification.ts"
import { invalid } from "../errors/invalid-policy.ts"
import type { Reason } from "../errors/reason.ts"
import type { Budget } from "../limits/budget.ts"
import { type Backoff, type CheckedPolicyOptions, type RetryIf, type Spread, SPREADS } from "./options.ts"

export type AnyErrorSchedule = Schedule.Schedule<unknown, unknown, unknown>

/** What a protocol, such as HTTP, adds to a policy. */
export interface Protocol {
  /** Its own reason not to retry, which `retryIf` cannot overrule. */
  veto(error: unknown): Reason | undefined
  /** The wait that this failure asks for, unless `retryAfter` says otherwise. */
  hint(error: unknown): number | undefined
  /** Whether the retry after this failure is not charged to the budget. */
  isFree(error: unknown): boolean
  /** The wait begins: the failures so far will not reach the caller, and may be let go. */
  discard(): void
}

/** The part of a plan that decisions read. Times are milliseconds, and Infinity is no limit. */
export interface PolicyPlan {
  readonly attempts: number
  readonly backoff: Backoff
  readonly delay: number
  readonly factor: number
  readonly maxDelay: number
  readonly jitter: Spread | "decorrelated"
  readonly deadline: number
  readonly classify: Classifier | undefined
  readonly idempotent: boolean
  readonly retryIf: RetryIf<unknown> | undefined
  readonly retryAfter: ((error: unknown) => unknown) | undefined
  readonly maxRetryAfter: number
  readonly resetAfter: number
  readonly retryExhausted: boolean
  readonly budget: Budget | undefined
  readonly name: string | undefined
  readonly log: boolean
  /** The policies of `combine`, whose waits are added up in place of `backoff`. */
  readonly parts: ReadonlyArray<PolicyPlan> | undefined
  /** A Schedule that is not ours sets the waits in place of `backoff`. */
  readonly schedule: AnyErrorSchedule | undefined
  readonly protocol: Protocol | undefined
  /** Whether anything asks for the elapsed time. Reading the clock is a good part of a successful call's cost. */
  readonly timed: boolean
  /** In a simulation, which must neither follow nor tell the real calls around it. */
  readonly simulated: boolean
}

/** A policy's checked options, and what only we pass beside them. */
export interface PlanOptions extends CheckedPolicyOptions {
  readonly parts?: ReadonlyArray<PolicyPlan>
  readonly retryExhausted?: boolean
  readonly throttle?: { readonly patience?: number }
}

const DEFAULT_CAP = 30_000

export const resolvePolicy = (options: PlanOptions, schedule?: AnyErrorSchedule): PolicyPlan => {
  const {
    backoff = "exponential",
    delay = 200,
    maxDelay,
    deadline = Infinity,
    resetAfter = Infinity
  } = options
  if ((maxDelay ?? Infinity) < (options.delay ?? 0))
    throw invalid("maxDelay", maxDelay, `(yours, or that of the policy) must be at least delay, ${delay} ms`)
  if (options.idempotent === false && !options.classify)
    throw invalid("idempotent", false, "needs classify, which tells what is safe to repeat")

  const parts = options.backoff ? undefined : options.parts
  const kind = typeof backoff === "string" && !parts ? backoff : "custom"
  const chosen = options.jitter ?? (kind === "exponential" ? "full" : "none")
  const jitter = typeof chosen === "object" || chosen === "decorrelated" ? chosen : SPREADS[chosen]
  const grows = jitter === "decorrelated" || (kind !== "custom" && kind !== "constant")
  const longestFirstWait = delay * (jitter === "decorrelated" ? 3 : Math.max(1, jitter.max))

  return {
    attempts: options.attempts ?? (schedule ? Infinity : 4),
    backoff,
    delay,
    factor: options.factor ?? 2,
    maxDelay: maxDelay ?? (grows ? Math.max(DEFAULT_CAP, longestFirstWait) : Infinity),
    jitter,
    deadline,
    classify: options.classify,
    idempotent: options.idempotent ?? true,
    retryIf: options.retryIf,
    retryAfter: options.retryAfter,
    maxRetryAfter: options.maxRetryAfter ?? options.throttle?.patience ?? 60_000,
    resetAfter,
    retryExhausted: options.retryExhausted ?? true,
    budget: options.budget,
    name: options.name,
    log: options.log ?? true,
    parts,
    schedule,
    protocol: undefined,
    timed: deadline < Infinity || resetAfter < Infinity || kind === "custom" || options.retryIf !== undefined,
    simulated: false
  }
}

/** What a Policy was made from, so that it can be overridden or stored, and what that resolved to. */
export interface Definition {
  readonly options: PlanOptions
  readonly plan: PolicyPlan
}

/** To another copy of this package, which has another key, a Policy is an ordinary Schedule. */
export const DefinitionKey: unique symbol = Symbol()

/** `undefined` for anything that is not a Policy. */
export const definitionOf = (policy: unknown): Definition | undefined =>
  (policy as { readonly [DefinitionKey]?: Definition } | undefined)?.[DefinitionKey]
