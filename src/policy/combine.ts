import * as Effect from "effect/Effect"
import {
  builtIn,
  type Classification,
  type Classifier,
  isBuiltIn,
  mayRetry
} from "../classify/classification.ts"
import type { Budget } from "../limits/budget.ts"
import { hintOf, saysNotRetryable } from "./decide.ts"
import { asEffect } from "./now-or-later.ts"
import type { PlanOptions, PolicyPlan } from "./plan.ts"
import { askClassify, askRetryAfter, askRetryIf } from "./questions.ts"

const bothBudgets = (first: Budget, second: Budget): Budget => ({
  deposit(now) {
    first.deposit(now)
    second.deposit(now)
  },
  revoke(depositedAt) {
    first.revoke(depositedAt)
    second.revoke(depositedAt)
  },
  withdraw(now) {
    const paid = first.withdraw(now)
    if (typeof paid === "boolean") return paid && second.withdraw(now)
    return Effect.flatMap(paid, (byFirst) => asEffect(byFirst && second.withdraw(now)))
  },
  blank: () => bothBudgets(first.blank(), second.blank())
})

/** The kind is that of a part which stops; else of one that needs proof; else of the first that knows. */
const allClassifiers =
  (parts: ReadonlyArray<PolicyPlan>): Classifier =>
  (error): Classification => {
    const answers = parts.map((part) => {
      const refuses = !part.retryIf && saysNotRetryable(error)
      const answer = askClassify(part, error) ?? builtIn({ kind: refuses ? "permanent" : "unknown" })
      return { answer, idempotent: part.idempotent }
    })
    const deciding =
      answers.find(({ answer, idempotent }) => !mayRetry(answer.kind, idempotent)) ??
      answers.find(({ idempotent }) => !idempotent) ??
      answers.find(({ answer }) => answer.kind !== "unknown")
    const hints = answers.flatMap(({ answer }) => answer.retryAfter ?? [])
    const whole = {
      kind: deciding?.answer.kind ?? "unknown",
      retryAfter: hints.length > 0 ? Math.max(...hints) : undefined
    }
    return deciding && isBuiltIn(deciding.answer) ? builtIn(whole) : whole
  }

/** The tightest of each limit, and the sum of the backoffs. A hint counts once, not once for each part. */
export const combinedOptions = (parts: ReadonlyArray<PolicyPlan>): PlanOptions => {
  const least = (limit: "attempts" | "deadline" | "maxRetryAfter" | "resetAfter"): number =>
    Math.min(...parts.map((part) => part[limit]))
  const budgets = [...new Set(parts.flatMap((part) => part.budget ?? []))]
  const name = parts.find((part) => part.name !== undefined)?.name

  const retryIf: PlanOptions["retryIf"] = (error, call) =>
    parts.every((part) =>
      part.retryIf ? askRetryIf(part, { error, ...call }, call.kind) : call.kind || !saysNotRetryable(error)
    )
  const retryAfter: PlanOptions["retryAfter"] = (error) =>
    Math.max(
      ...parts.map(
        (part) =>
          hintOf(part, error, {
            classify: askClassify(part, error),
            retryAfter: askRetryAfter(part, error)
          }) as number
      )
    ) || undefined

  return {
    parts,
    attempts: least("attempts"),
    deadline: least("deadline"),
    maxRetryAfter: least("maxRetryAfter"),
    resetAfter: least("resetAfter"),
    ...(parts.some((part) => part.classify) && { classify: allClassifiers(parts) }),
    idempotent: parts.every((part) => part.idempotent),
    ...(parts.some((part) => part.retryIf) && { retryIf }),
    ...(parts.some((part) => part.retryAfter) && { retryAfter }),
    ...(budgets.length > 0 && { budget: budgets.reduce(bothBudgets) }),
    ...(name !== undefined && { name })
  }
}
