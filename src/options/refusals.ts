// What to say about a key that is no option.
import { isObject } from "effect/Predicate"
import type { Problem } from "../errors/invalid-policy.ts"

const PLUS_ONE = "attempts, which counts the first call too"

/** What other libraries call our options. */
export const OUR_NAMES: Readonly<Record<string, string>> = {
  retries: PLUS_ONE,
  maxRetries: PLUS_ONE,
  times: PLUS_ONE,
  maxAttempts: PLUS_ONE,
  minTimeout: "delay",
  interval: "delay",
  maxTimeout: "maxDelay",
  maxRetryTime: "deadline",
  randomize: "jitter",
  shouldRetry: "retryIf",
  while: "retryIf",
  schedule: "policy",
  // From a Policy that was spread.
  step: "policy",
  onFailedAttempt: "onRetry",
  concurrency: "throttle",
  timeout: "attemptTimeout or deadline"
}

export const adviceForForeignName = (key: string): string | undefined =>
  Object.hasOwn(OUR_NAMES, key) ? `is not an option; use ${OUR_NAMES[key]}` : undefined

export const unknownKey = (field: string, value: unknown, advice: string): Problem =>
  typeof value === "number" || typeof value === "boolean" ? { field, value, advice } : { field, advice }

/** Plain JavaScript would drop a third argument, and with it a signal or `idempotent: false`. */
export const refuseExtra = (extra: ReadonlyArray<unknown>): void => {
  if (isObject(extra[0])) throw new TypeError("Pass one object: { policy, ...options }.")
}
