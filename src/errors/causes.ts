import { isObjectKeyword } from "effect/Predicate"

/** Only a chain that getters make up as it is read gets this long. */
const MAX_LINKS = 100_000

/** Whether `test` holds for the error or for any object under its `cause`, or its `reason` as in Effect's errors. */
export const someCause = (error: unknown, test: (link: object) => boolean): boolean => {
  if (!isObjectKeyword(error)) return false
  // Made at the second link, which most errors lack. A Set's iterator visits what is added, and each only once.
  let links: Set<object> | undefined
  const follow = (next: unknown): void => {
    if (isObjectKeyword(next) && (links ??= new Set([error])).size < MAX_LINKS) links.add(next)
  }
  const visit = (link: object): boolean => {
    try {
      if (test(link)) return true
    } catch {
      // A throwing getter must not replace the caller's error.
      return false
    }
    follow(peek(link, "cause"))
    follow(peek(link, "reason"))
    return false
  }
  if (visit(error)) return true
  for (const link of links ?? []) if (link !== error && visit(link)) return true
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
