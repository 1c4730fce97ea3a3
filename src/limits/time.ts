import { Clock } from "effect/Clock"
import * as Context from "effect/Context"

let systemClock: Clock | undefined

/** Milliseconds that never jump, from an arbitrary start. */
export const monotonic = (context: Context.Context<never>): number => {
  const clock = Context.get(context, Clock)
  if (clock !== (systemClock ??= Context.get(Context.empty(), Clock))) {
    return Number(clock.monotonicTimeNanosUnsafe()) / 1e6
  }
  // Effect's own source is bound at import, where fake timers cannot reach it. Most of them replace
  // `performance`; those of node:test replace only `Date`, and say so.
  return (Date as { readonly isMock?: boolean }).isMock ? Date.now() : performance.now()
}
