// What the rest of the package needs of a `classify` option. It imports no table, so it brings none along.
import { peek } from "../errors/causes.ts"
import { wrongAnswer } from "../errors/invalid-policy.ts"
import type { Kind } from "./kind.ts"

/**
 * What `classify` answers, and what a `classify` option of your own must answer.
 *
 * @example
 * const mine = (error: unknown): Classification =>
 *   error instanceof QueueFull ? { kind: "throttled", retryAfter: 500 } : classify(error)
 */
export interface Classification {
  readonly kind: Kind
  /** The wait that the failure asks for, in milliseconds. */
  readonly retryAfter?: number | undefined
}

export type Classifier<E = unknown> = (error: E) => Classification

const KINDS: ReadonlyArray<unknown> = ["throttled", "unapplied", "uncertain", "unknown", "permanent"]

const fromTables = /* @__PURE__ */ new WeakSet<object>()

/** Notes that an answer is from our tables, and stays so when a user's classifier passes it on. */
export const builtIn = (answer: Classification): Classification => (fromTables.add(answer), answer)

export const isBuiltIn = (answer: Classification): boolean => fromTables.has(answer)

/**
 * The one way to ask a classifier, which may be the user's: `classificationOf(plan.classify ?? classify, error)`.
 * The hint is a number from 0, or `undefined`. Throws `InvalidPolicy` for a wrong answer.
 */
export const classificationOf = (classifier: Classifier, error: unknown): Classification => {
  const answer: unknown = classifier(error)
  if (isBuiltIn(answer as Classification)) return answer as Classification
  const [kind, hint] = [peek(answer, "kind"), peek(answer, "retryAfter") ?? NaN]
  if (KINDS.includes(kind) && typeof hint === "number")
    return { kind: kind as Kind, retryAfter: hint >= 0 ? hint : undefined }
  throw wrongAnswer(
    "classify",
    answer,
    `must return { kind: "${KINDS.join('" | "')}", retryAfter?: ms }`,
    error
  )
}

/** Whether a failure of this kind may be retried. */
export const mayRetry = (kind: Kind, idempotent: boolean): boolean =>
  idempotent ? kind !== "permanent" : kind === "throttled" || kind === "unapplied"
