import { Budget } from "../policy/budget.ts"

const MAX_ORIGINS = 1000

/** A budget for each origin. The one used least recently makes room, so a busy origin keeps its own. */
export class OriginBudgets {
  readonly #budgets = new Map<string, Budget>()
  #latest: string | undefined

  for(origin: string): Budget {
    const budgets = this.#budgets
    const budget = budgets.get(origin) ?? Budget.make()
    if (origin !== this.#latest) {
      // A Map keeps the order of insertion.
      budgets.delete((this.#latest = origin))
      if (budgets.set(origin, budget).size > MAX_ORIGINS) budgets.delete(budgets.keys().next().value!)
    }
    return budget
  }
}
