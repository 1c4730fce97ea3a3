// The `Try` of "effect-retry/promise": the same values, and a `retry` for plain functions.
import { plainHost } from "../run/plain-host.ts"
import { checkFunction, type PlainFunction, plainOperation } from "../run/plain.ts"
import { planOf } from "../run/plan.ts"
import { toPromise } from "../run/run-promise.ts"
import { retryToTry } from "../try/loops.ts"
import type { Try } from "../try/model.ts"
import { nameFailure } from "./name-failure.ts"
import { type PolicyOr, promiseFields, type PromiseOptions } from "./retry.ts"

export * from "../try/run.ts"
export * from "../try/values.ts"

/**
 * Like `retry`, but giving up resolves to a failed Try. Only an abort, a hook's error or a wrong argument rejects.
 *
 * @example
 * const outcome = await Try.retry(load, { attempts: 3 })
 */
export const retry = async <A, E = unknown>(
  fn: PlainFunction<A>,
  policyOrOptions?: PolicyOr<PromiseOptions<NoInfer<A>, E>, E>
): Promise<Try<A>> => {
  checkFunction(fn)
  const plan = planOf(policyOrOptions, promiseFields)
  return nameFailure(
    (await toPromise(retryToTry(plan, plainOperation(fn), plainHost), plan.signal, true)) as Try<A>
  )
}
