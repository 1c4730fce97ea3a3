import { Clock } from "effect/Clock"
import * as Context from "effect/Context"
import { monotonic } from "../limits/time.ts"
import type { Details } from "./model.ts"

/** Starts timing. `end` is `start` plus monotonic time, so a jump of the wall clock cannot upset them. */
export const stopwatch = (
  context: Context.Context<never>
): (() => Pick<Details, "start" | "end" | "elapsed">) => {
  const start = Context.get(context, Clock).currentTimeMillisUnsafe()
  const began = monotonic(context)
  return () => {
    const elapsed = monotonic(context) - began
    return { start, end: start + Math.round(elapsed), elapsed }
  }
}
