// A plain call that need not wait takes its turn with no fiber, which would cost more than all the rest.
import * as Context from "effect/Context"
import * as Exit from "effect/Exit"
import { isPromiseLike } from "effect/Predicate"
import type { Queue } from "../../limits/throttle/queue.ts"
import type { Job } from "../job.ts"
import type { PlainFunction } from "../plain.ts"
import type { Plan } from "../plan.ts"
import type { Throttling } from "../throttling.ts"
import { CallPlace } from "./call-place.ts"
import { BareContext, enclosingTurn } from "./nesting.ts"
import { Turn } from "./turn.ts"

/** Gives `run` a function and a throttle that hold the turn through the first attempt. `undefined` if there is none now. */
export const withFirstTurn = <Result>(
  queue: Queue,
  plan: Plan,
  fn: PlainFunction<unknown>,
  run: (fn: PlainFunction<unknown>, throttle: Throttling) => Result
): Result | undefined => {
  // An outer attempt must lend its slot, which is left to the loop.
  if (enclosingTurn(Context.empty())) return undefined
  const now = queue.attend(Context.empty(), true)
  if (!queue.isOpen(now)) return undefined
  const turn = new Turn({ queue, outer: undefined, unref: plan.unref }, plan.cost, 0)
  turn.admit(queue.gate.start(now, plan.cost))

  let failure: Exit.Exit<never, unknown>
  const succeed = (value: unknown): unknown => {
    turn.end()
    if (!turn.hasLent) queue.accept(turn.ticket!)
    queue.serve()
    return value
  }
  const fail = (error: unknown): never => {
    failure = Exit.fail(error)
    throw error
  }
  const inTurn: PlainFunction<unknown> = (context) => {
    if (context.attempt > 1) return fn(context)
    try {
      const result = turn.enclose(fn, new BareContext(turn))
      return isPromiseLike(result) ? Promise.resolve(result).then(succeed, fail) : succeed(result)
    } catch (error) {
      return fail(error)
    }
  }
  // The call gets a place only when its first attempt has failed, and the loop takes over.
  const placeFor = (job: Job): CallPlace => new CallPlace(queue, job).afterFirst(turn, failure)
  return run(inTurn, { placeFor })
}
