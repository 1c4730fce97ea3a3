import { isObjectKeyword } from "effect/Predicate"

/** Only a chain that getters make up as it is read gets this long. */
const MAX_LINKS = 100_000

/** Whether `test` holds for the error or for any object along its `cause` chain. */
export const someCause = (error: unknown, test: (link: object) => boolean): boolean => {
  // Brent's cycle detection: compare each link with one that is saved at every power of two.
  let saved: unknown
  try {
    for (let link = error, n = 1; isObjectKeyword(link) && link !== saved && n <= MAX_LINKS; n++) {
      if (test(link)) return true
      if ((n & (n - 1)) === 0) saved = link
      link = (link as Error).cause
    }
  } catch {
    // A throwing getter ends the chain; it must not replace the caller's error.
  }
  return false
}

/** Reads a property of something thrown, which may be a primitive or have a getter that throws. */
export const peek = (error: unknown, key: PropertyKey): unknown => {
  try {
    return (error as Record<PropertyKey, unknown> | undefined)?.[key]
  } catch {
    return undefined
  }
}

/** A thrown value's own words, if it has any. */
export const messageOf = (error: unknown): string | undefined => {
  const message = typeof error === "string" ? error : peek(error, "message")
  return typeof message === "string" && message !== "" ? message : undefined
}
