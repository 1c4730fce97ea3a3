// Finds the response in what an HTTP client throws. http.ts and hints.ts say what it means.
import { isObject } from "effect/Predicate"
import { peek } from "../errors/causes.ts"
import type { Answer } from "./headers.ts"
import { waitHint } from "./hints.ts"
import { responseKind, statusKind } from "./http.ts"
import type { Kind } from "./kind.ts"

const statusOf = (holder: unknown): number => {
  const status = peek(holder, "status") ?? peek(holder, "statusCode")
  return Number.isInteger(status) && (status as number) >= 400 && (status as number) < 600
    ? (status as number)
    : 0
}

/** axios, got, ky, Octokit and Effect; AWS; a result that `until` turned down; a `Response`, or an SDK's error. */
const holdersIn = (error: object): Array<unknown> => [
  peek(error, "response"),
  peek(error, "$response"),
  peek(error, "_tag") === "ResultRejected" && peek(error, "value"),
  error
]

const responseIn = (error: object): Answer | undefined => {
  for (const holder of holdersIn(error)) {
    const [status, headers] = [statusOf(holder), peek(holder, "headers")]
    if (status && isObject(headers)) return { status, headers }
  }
  return undefined
}

/** Wrappers such as Octokit's give any failure a 500 with no response, so there the cause knows better. */
export const isBare500 = (error: object): boolean => statusOf(error) === 500

export const httpKind = (error: object): Kind | undefined => {
  const [response, status] = [responseIn(error), statusOf(error)]
  if (!response && (!status || isBare500(error))) return undefined
  const kind = response ? responseKind(response) : statusKind(status)
  // A client knows the statuses of its own service best.
  const isVouchedFor = (peek(error, "isRetryable") ?? peek(error, "retryable")) === true
  return kind === "permanent" && isVouchedFor ? "uncertain" : kind
}

export const httpHint = (error: object): number | undefined => {
  const response = responseIn(error)
  return response && waitHint(response, Date.now())
}

/** Whether the client followed a redirect: the standard's flag, then got's, then axios's. */
export const wasRedirected = (error: object): boolean => {
  const request = peek(error, "request")
  return Boolean(
    holdersIn(error).some((holder) => peek(holder, "redirected")) ||
    peek(peek(request, "redirectUrls"), "length") ||
    peek(peek(request, "_redirectable") ?? request, "_isRedirect")
  )
}
