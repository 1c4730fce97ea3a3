import * as Duration from "effect/Duration"

const UNIT = /^(week|day|hour|minute|(milli|micro|nano)?second)s$/

// Effect reads any object as a duration, so a Date or `{ ms: 5 }` would silently be zero.
const hasUnits = (value: object): boolean => {
  const parts = Object.entries(value).filter(([, amount]) => amount !== undefined)
  return parts.length === 0
    ? "nanoseconds" in value // a Temporal.Duration keeps its units on the prototype
    : parts.every(
        ([unit, amount]) =>
          Number.isFinite(amount) && amount >= 0 && (Array.isArray(value) || UNIT.test(unit))
      )
}

/** A `Duration.Input` in milliseconds, or `undefined` if it is no duration, or a negative one. */
export const toMillis = (value: unknown): number | undefined => {
  try {
    if (typeof value === "object" && !Duration.isDuration(value) && !hasUnits(value!)) return undefined
    const millis = typeof value === "number" ? value : Duration.toMillis(value as Duration.Input)
    return millis >= 0 ? millis : undefined
  } catch {
    return undefined
  }
}
