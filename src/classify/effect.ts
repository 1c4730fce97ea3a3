// Effect's errors, and ours, by their tags. Effect's wrappers say what happened under `reason`.
import * as Duration from "effect/Duration"
import { peek } from "../errors/causes.ts"
import { saysNotRetryable } from "../errors/permanent.ts"
import type { Kind } from "./kind.ts"
import { kindIn, type Table, textAt } from "./table.ts"

const REASONS: Table = [
  ["throttled", /^RateLimit(Error|Exceeded)$/],
  ["unapplied", /^(Deadlock|Serialization)Error$/],
  ["permanent", /^((InvalidUrl|Encode)Error|BadArgument)$/]
]

const OURS: Table = [
  // The cause of a DeadlineExceeded is an earlier attempt's error, which says nothing of the last.
  ["uncertain", /^(AttemptTimeout|DeadlineExceeded)$/],
  ["permanent", /^InvalidPolicy$/]
]

const SENT_AWAY: Table = [
  ["throttled", /^Throttled$/],
  ["unapplied", /^CircuitOpen$/]
]

/** A Throttle or a Breaker sent it away, but an attempt before that may have had effect. */
const sentAwayKind = (error: object): Kind | undefined => {
  const kind = kindIn(SENT_AWAY, textAt(error, "_tag"))
  return kind && peek(error, "attempts") ? "uncertain" : kind
}

export const effectKind = (error: object): Kind | undefined =>
  saysNotRetryable(error)
    ? "permanent"
    : (kindIn(OURS, textAt(error, "_tag")) ??
      sentAwayKind(error) ??
      kindIn(REASONS, textAt(peek(error, "reason"), "_tag")))

export const effectHint = (error: object): number | undefined => {
  const hint = peek(error, "retryAfter") ?? peek(peek(error, "reason"), "retryAfter")
  if (sentAwayKind(error) && typeof hint === "number") return hint
  return Duration.isDuration(hint) ? Duration.toMillis(hint) : undefined
}
