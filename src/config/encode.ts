import { InvalidPolicy } from "../errors/invalid-policy.ts"
import { LocalBudget } from "../policy/budget.ts"
import { policyFields, Sum } from "../policy/options.ts"
import type { Settings } from "../policy/settings.ts"
import { clean } from "./spelling.ts"

// JSON has no Infinity.
const toJson = (value: unknown): unknown => {
  // Decoding takes off the spaces and one pair of quotes around a text.
  if (typeof value === "string" && clean(value) !== value) return `"${value}"`
  if (value === Infinity) return "Infinity"
  return structuredClone(value instanceof LocalBudget ? value.rule : value)
}

const isCode = ([name, value]: [string, unknown]): boolean =>
  typeof value === "function" ||
  value instanceof Sum ||
  (name === "budget" && !(value instanceof LocalBudget))

/** A policy as settings: the options that it was given, with durations in milliseconds. */
export const encodePolicy = ({ given }: Settings): Record<string, unknown> => {
  // In one order, so that equal policies are written alike.
  const entries = Object.keys(policyFields).flatMap((name) =>
    Object.entries(given).filter(([key]) => key === name)
  )
  const problems = entries.filter(isCode).map(([field, value]) => ({
    field,
    value:
      typeof value === "function"
        ? value
        : field === "budget"
          ? "a shared or combined budget"
          : "a combination",
    advice: "is code, and cannot be written as a setting"
  }))
  if (problems.length > 0) throw new InvalidPolicy({ problems })
  return Object.fromEntries(entries.map(([name, value]) => [name, toJson(value)]))
}
