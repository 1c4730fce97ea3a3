// MongoDB's driver, which labels the errors of a transaction.
import { peek } from "../errors/causes.ts"
import type { Kind } from "./kind.ts"

const LABELS: ReadonlyArray<readonly [Kind, string]> = [
  ["uncertain", "UnknownTransactionCommitResult"],
  ["unapplied", "TransientTransactionError"]
]

const DUPLICATE_KEY = 11000

export const mongodbKind = (error: object): Kind | undefined => {
  const hasLabel = peek(error, "hasErrorLabel")
  if (typeof hasLabel !== "function") return undefined
  if (peek(error, "code") === DUPLICATE_KEY) return "permanent"
  return LABELS.find(([, label]) => hasLabel.call(error, label))?.[0]
}
