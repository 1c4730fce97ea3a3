import { nameCallers } from "../errors/own-stack.ts"
import type { Try } from "../try/model.ts"

/** An error of ours inside a Try names its callers, as a thrown one does. */
export const nameFailure = <A>(outcome: Try<A>): Try<A> => {
  if (outcome._tag === "Failure") nameCallers(outcome.failure)
  return outcome
}
