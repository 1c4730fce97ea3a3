// Options are checked once and become Settings: one object of fixed shape, with every default filled in.
import type * as Schedule from "effect/Schedule"
import { invalid } from "../errors/invalid-policy.ts"
import type { Budget } from "./budget.ts"
import type { Values } from "./fields.ts"
import {
  type Backoff,
  type policyFields,
  type Reason,
  type RetryIf,
  type Spread,
  SPREADS
} from "./options.ts"

/** A policy's options after checking, with durations in milliseconds. */
export type Given = Values<typeof policyFields>

export type ForeignSchedule = Schedule.Schedule<unknown, unknown, unknown>

/** What a protocol, such as HTTP, adds to a policy. */
export interface Protocol {
  /** Its own reason not to retry, which `retryIf` cannot overrule. */
  veto(error: unknown): Reason | undefined
  /** Whether the retry after this failure is not charged to the budget. */
  isFree(error: unknown): boolean
  /** The wait begins: the failures so far will not reach the caller, and may be let go. */
  discard(): void
}

export interface Settings {
  readonly given: Given
  readonly attempts: number
  readonly backoff: Backoff
  readonly delay: number
  readonly factor: number
  readonly maxDelay: number
  readonly jitter: Spread | "decorrelated"
  readonly deadline: number
  readonly retryIf: RetryIf<unknown> | undefined
  readonly retryAfter: ((error: unknown) => unknown) | undefined
  readonly maxRetryAfter: number
  readonly resetAfter: number
  readonly budget: Budget | undefined
  readonly name: string | undefined
  /** A Schedule that is not ours sets the waits in place of `backoff`. */
  readonly schedule: ForeignSchedule | undefined
  readonly protocol: Protocol | undefined
}

const DEFAULT_CAP = 30_000

export const settle = (given: Given, schedule?: ForeignSchedule): Settings => {
  const { backoff = "exponential", delay = 200, maxDelay } = given
  if (maxDelay! < given.delay!)
    throw invalid("maxDelay", maxDelay, `(yours, or that of the policy) must be at least delay, ${delay} ms`)

  const chosen = given.jitter ?? (backoff === "exponential" ? "full" : "none")
  const jitter = typeof chosen === "object" || chosen === "decorrelated" ? chosen : SPREADS[chosen]
  const grows = jitter === "decorrelated" || (typeof backoff === "string" && backoff !== "constant")
  const longestFirstWait = delay * (jitter === "decorrelated" ? 3 : Math.max(1, jitter.max))

  return {
    given,
    attempts: given.attempts ?? (schedule ? Infinity : 4),
    backoff,
    delay,
    factor: given.factor ?? 2,
    maxDelay: maxDelay ?? (grows ? Math.max(DEFAULT_CAP, longestFirstWait) : Infinity),
    jitter,
    deadline: given.deadline ?? Infinity,
    retryIf: given.retryIf,
    retryAfter: given.retryAfter,
    maxRetryAfter: given.maxRetryAfter ?? 60_000,
    resetAfter: given.resetAfter ?? Infinity,
    budget: given.budget,
    name: given.name,
    schedule,
    protocol: undefined
  }
}

/** Where a Policy keeps its Settings. To another copy of this package it is an ordinary Schedule. */
export const SettingsKey: unique symbol = Symbol()

export const settingsOf = (policy: unknown): Settings | undefined =>
  (policy as { readonly [SettingsKey]?: Settings } | undefined)?.[SettingsKey]
