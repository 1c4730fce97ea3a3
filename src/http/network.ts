// Tells a network failure from a mistake by the error's shape, since every runtime words it differently.
import * as Result from "effect/Result"
import { peek, someCause } from "../errors/causes.ts"

/** "unsent": the server cannot have seen the request. "broken": it may have. */
export type NetworkFailure = "unsent" | "broken"

/** A body that ended cleanly, but before the last byte that its headers promised. */
export class CutShort extends TypeError {
  constructor() {
    super("The body ended before its last byte")
  }
}

const UNSENT = new Set([
  "ECONNREFUSED",
  "ENOTFOUND",
  "EAI_AGAIN",
  "UND_ERR_CONNECT_TIMEOUT",
  "ERR_SOCKET_CONNECTION_TIMEOUT",
  "ConnectionRefused",
  "FailedToOpenSocket"
])

const BROKEN = new Set([
  "ECONNRESET",
  "ECONNABORTED",
  "EPIPE",
  "ETIMEDOUT",
  "EHOSTUNREACH",
  "EHOSTDOWN",
  "ENETUNREACH",
  "ENETDOWN",
  "UND_ERR_SOCKET",
  "UND_ERR_INFO",
  "UND_ERR_HEADERS_TIMEOUT",
  "UND_ERR_BODY_TIMEOUT",
  "UND_ERR_RES_CONTENT_LENGTH_MISMATCH",
  "ERR_STREAM_PREMATURE_CLOSE",
  "ERR_HTTP2_STREAM_ERROR",
  "ERR_HTTP2_SESSION_ERROR",
  "ERR_HTTP2_GOAWAY_SESSION",
  "ConnectionClosed"
])

const isAddress = (host: string): boolean => /^[\d.]+$|:/.test(host)

/** A failure to reach some other place means that a redirect was followed, so the request did arrive. */
const isElsewhere = (failure: unknown, url: URL): boolean => {
  // With several addresses to try, Node gathers one error for each.
  const first = peek(peek(failure, "errors"), 0) ?? failure
  const host = url.hostname.replace(/^\[|\]$/g, "")
  const port = Number(url.port || (url.protocol === "https:" ? 443 : 80))
  const differs = (key: string, ours: unknown): boolean => (peek(first, key) ?? ours) !== ours
  return differs("port", port) || differs("hostname", host) || (isAddress(host) && differs("address", host))
}

/** `undefined` for anything that would fail again: a bad URL or certificate, a redirect loop, a bug. */
export const networkFailure = (
  error: unknown,
  url: URL | undefined,
  rebuild: () => Request
): NetworkFailure | undefined => {
  if (url?.protocol !== "http:" && url?.protocol !== "https:") return undefined

  let coded: object | undefined
  if (someCause(error, (link) => typeof peek((coded = link), "code") === "string")) {
    const code = peek(coded, "code") as string
    const unsent = UNSENT.has(code) || (BROKEN.has(code) && peek(coded, "syscall") === "connect")
    if (unsent) return isElsewhere(coded, url) ? "broken" : "unsent"
    return BROKEN.has(code) ? "broken" : undefined
  }

  // Browsers and Deno give a bare TypeError, as the Fetch standard says. Node's undici gives every real
  // network failure a code, so one of its own without a code is something else.
  const fromUndici = /undici/.test(String(peek(peek(error, "cause"), "stack")))
  if (peek(error, "name") !== "TypeError" || fromUndici) return undefined
  // They throw the same TypeError for a request that they refuse, which building it again brings out.
  return Result.isSuccess(Result.try(rebuild)) ? "broken" : undefined
}
