// What the SDKs of language models know beyond the status, from the body of an error.
import { isObject } from "effect/Predicate"
import { peek } from "../errors/causes.ts"
import type { Kind } from "./kind.ts"
import { kindIn, type Table, textAt } from "./table.ts"

/** These come with status 429, but no wait helps: OpenAI's type, then Anthropic's codes. */
const OUT_OF_MONEY = /^(insufficient_quota|(enforced|contract)_spend_limit_reached)$/

/** An error in the midst of a streamed answer has a type, and no status. */
const TYPES: Table = [
  ["throttled", /^rate_limit_error$/],
  ["uncertain", /^(server|overloaded|api|timeout)_error$/],
  ["permanent", /^(invalid_request|authentication|permission|billing|not_found)_error$/]
]

const parsed = (body: unknown): unknown => {
  try {
    return typeof body === "string" ? JSON.parse(body) : body
  } catch {
    return undefined
  }
}

export const llmKind = (error: object): Kind | undefined => {
  // An SDK keeps the body in `error`, ky and axios in `data`, and got in `body`, as text.
  const response = peek(error, "response")
  const body =
    peek(error, "error") ?? peek(error, "data") ?? peek(response, "data") ?? parsed(peek(response, "body"))
  if (!isObject(body)) return undefined
  const detail = peek(body, "error") ?? body
  const type = textAt(detail, "type")
  if (OUT_OF_MONEY.test(textAt(peek(detail, "details"), "error_code") || type)) return "permanent"
  return (peek(error, "status") ?? response) ? undefined : kindIn(TYPES, type)
}
