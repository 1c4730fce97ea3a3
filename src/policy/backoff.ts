// The jitter kinds are those of "Exponential Backoff And Jitter" on the AWS Architecture Blog.
import { wrongAnswer } from "../errors/invalid-policy.ts"
import { toMillis } from "../options/durations.ts"
import { callNow } from "./callbacks.ts"
import type { PolicyPlan } from "./plan.ts"

/** A uniform draw from 0 to 1. */
export type Draw = () => number

/** A wait, with the share of each policy if several were combined. */
export interface Pause {
  readonly delay: number
  readonly parts?: ReadonlyArray<Pause> | undefined
}

/** What a backoff function is told, besides the previous wait. */
interface Occasion {
  readonly error: unknown
  readonly elapsed: number
}

// Uncapped growth ends here, some 285,000 years out, and not at Infinity, which jitter turns into NaN.
const LONGEST = Number.MAX_SAFE_INTEGER

const GOLDEN_RATIO = 1.618033988749895

/** Timers count whole milliseconds, so a drawn wait does too, as far as its bounds allow. */
export const between = (low: number, high: number, draw: Draw): number =>
  low === high ? low : Math.min(high, Math.max(low, Math.round(low + (high - low) * draw())))

const grow = ({ backoff, delay, factor }: PolicyPlan, n: number, at: Occasion, previous?: Pause): number => {
  if (typeof backoff === "function") {
    const { error, elapsed } = at
    const answer = callNow("backoff", error, () =>
      backoff({ attempt: n, error, elapsed, previousDelay: previous?.delay ?? 0 })
    )
    const millis = toMillis(answer)
    if (millis === undefined) throw wrongAnswer("backoff", answer, "must return a duration from 0", error)
    return millis
  }
  if (Array.isArray(backoff)) return backoff[Math.min(n, backoff.length) - 1] as number
  if (backoff === "constant" || delay === 0) return delay
  if (backoff === "linear") return delay * n
  // Binet's formula gives 1, 1, 2, 3, 5 … with no state.
  return delay * (backoff === "fibonacci" ? Math.round(GOLDEN_RATIO ** n / Math.sqrt(5)) : factor ** (n - 1))
}

/** The nth wait of a policy, with jitter and cap. */
export const backoffFor = (
  plan: PolicyPlan,
  n: number,
  at: Occasion,
  draw: Draw,
  previous?: Pause
): Pause => {
  const { delay, jitter } = plan
  const cap = Math.min(plan.maxDelay, LONGEST)
  if (jitter === "decorrelated") {
    return { delay: Math.min(cap, between(delay, Math.max(delay, 3 * (previous?.delay ?? delay)), draw)) }
  }
  const parts = plan.parts?.map((part, index) => backoffFor(part, n, at, draw, previous?.parts?.[index]))
  const grown = parts ? parts.reduce((sum, part) => sum + part.delay, 0) : grow(plan, n, at, previous)
  // Leave room under the cap for the jitter. Cutting afterwards would wake every client at the cap.
  const base = Math.min(grown, cap / Math.max(1, jitter.max))
  return { delay: Math.min(cap, between(base * jitter.min, base * jitter.max, draw)), parts }
}
