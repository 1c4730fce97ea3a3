// Only for policies with a name. Messages are left out everywhere: they may hold arguments or URLs.
import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import { peek } from "../errors/causes.ts"
import type { Reason } from "./options.ts"

const WAIT_BOUNDARIES = [10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000, 60_000, Infinity]

/** The kind of an error: its tag, name or HTTP status, if that is a plain word. */
export const kindOf = (error: unknown): string => {
  const kind = peek(error, "_tag") ?? peek(error, "name") ?? peek(error, "status")
  if (typeof kind === "number") return String(kind)
  return typeof kind === "string" && /^[\w.]{1,64}$/.test(kind) ? kind : typeof error
}

const count = (name: string, description: string, attributes: Record<string, string>): Effect.Effect<void> =>
  Metric.update(Metric.counter(name, { description, attributes, incremental: true }), 1)

export const recordRetry = (
  policy: string,
  attempt: number,
  error: unknown,
  delay: number
): Effect.Effect<void> => {
  const attributes = { policy }
  const waits = Metric.histogram("retry_wait_milliseconds", {
    description: "Waits before retries",
    attributes,
    boundaries: WAIT_BOUNDARIES
  })
  return count("retry_retries_total", "Retries", attributes).pipe(
    Effect.flatMap(() => Metric.update(waits, delay)),
    Effect.flatMap(() =>
      Effect.logWarning(`${policy}: attempt ${attempt} failed (${kindOf(error)}), retrying in ${delay} ms`)
    )
  )
}

export const recordGiveUp = (policy: string, reason: Reason): Effect.Effect<void> =>
  count("retry_give_ups_total", "Calls that gave up", { policy, reason })
