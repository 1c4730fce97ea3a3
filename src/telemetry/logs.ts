import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { kindOf } from "./error-kind.ts"
import type { CallEvent } from "./events.ts"

/** Through the caller's own loggers, with its annotations and span. */
export const warn = (message: string, context: Context.Context<never>): void =>
  void Effect.runForkWith(context)(Effect.logWarning(message))

export const log = (event: CallEvent, context: Context.Context<never>): void => {
  if (event.type !== "retry") return
  const { policy, attempt, error, delay } = event
  warn(`${policy}: attempt ${attempt} failed (${kindOf(error)}), retrying in ${delay} ms`, context)
}
