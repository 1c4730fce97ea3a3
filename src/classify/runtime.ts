// What any code may throw: aborts, timeouts, the errors of files, and bugs.
import { peek, someCause } from "../errors/causes.ts"
import type { Kind } from "./kind.ts"
import { kindIn, nameOf, type Table, textAt } from "./table.ts"

// openai's errors have no names of their own once they are minified, so its two messages stand here too.
const isTimeout = (error: object): boolean =>
  /Timeout(Error)?$/.test(nameOf(error)) || textAt(error, "message") === "Request timed out."

const isAbort = (error: object): boolean =>
  /^((APIUser)?Abort|Canceled)Error$/.test(nameOf(error)) ||
  textAt(error, "message") === "Request was aborted."

/** Clients abort for their own timeouts too, and then a timeout lies before or behind the abort. */
export const abortKind = (error: object, outermost: unknown): Kind | undefined => {
  if (!isAbort(error)) return undefined
  // axios keeps no cause, only the signal.
  const why = peek(peek(peek(error, "config"), "signal"), "reason")
  return someCause(outermost, isTimeout) || someCause(why, isTimeout) ? "uncertain" : "permanent"
}

const CODES: Table = [
  ["unapplied", /^E(BUSY|AGAIN)$/],
  // axios in a browser; a cut body in axios, and in got.
  ["uncertain", /^ERR_(NETWORK|BAD_RESPONSE|HTTP_CONTENT_LENGTH_MISMATCH)$/],
  ["permanent", /^(E(NOENT|ISDIR|NOTDIR|EXIST)|ERR_TOO_MANY_REDIRECTS)$/]
]

/** `fetch` fails with a TypeError, which in browsers and Deno only its words tell from a bug. */
const FETCH_MESSAGES: Table = [
  // The causes that Node gives.
  ["permanent", /^(redirect count exceeded|unexpected redirect|bad port|unknown scheme)$/],
  ["uncertain", /^(Failed to fetch|fetch failed|terminated|Load failed|network error)( \(|$)/],
  ["uncertain", /^(Network(Error when| request)|The Internet connection|Error in input stream)/],
  ["uncertain", /^error (sending request|reading a body)/]
]

const kindOfMessage = (error: unknown): Kind | undefined => kindIn(FETCH_MESSAGES, textAt(error, "message"))

/** A guess, for an error that no client's table knows and that is no failure of the network. */
export const likelyKind = (error: object): Kind | undefined => {
  if (isTimeout(error) || peek(error, "isRetryable") === true) return "uncertain"
  const name = textAt(error, "name")
  if (name === "TypeError") return kindOfMessage(peek(error, "cause")) ?? kindOfMessage(error) ?? "permanent"
  // Not SyntaxError: at run time that is JSON.parse, perhaps of a proxy's error page.
  return /^(Reference|Range)Error$/.test(name) ? "permanent" : kindIn(CODES, textAt(error, "code"))
}
