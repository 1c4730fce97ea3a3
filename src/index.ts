import * as Try from "./try/effects.ts"
import type { Try as Outcome } from "./try/model.ts"

export { isExhausted } from "./errors/exhausted.ts"
export { AttemptTimeout, DeadlineExceeded, Recovered, ResultRejected } from "./errors/failures.ts"
export { InvalidPolicy } from "./errors/invalid-policy.ts"
export { isPermanent, Permanent, permanent } from "./errors/permanent.ts"
export { Budget, type BudgetOptions } from "./policy/budget.ts"
export { Hedge } from "./policy/hedge.ts"
export type { PolicyOptions, Reason } from "./policy/options.ts"
export * as policies from "./policy/policies.ts"
export type { Policy } from "./policy/policy.ts"
export type { GiveUpEvent, RetryEvent } from "./run/options.ts"
export type { AttemptContext } from "./run/plain.ts"
export type { RetryOptions } from "./run/options.ts"
export { retry } from "./run/retry.ts"
export { retryP } from "./run/retry-p.ts"
export { runPromise } from "./run/run-promise.ts"
export { Trap } from "./trap/trap.ts"

/** An Effect `Result` that also carries `attempts`, `start`, `end`, `elapsed`, `message` and `reason`. */
type Try<A, E = unknown> = Outcome<A, E>
export { Try }
