// How long a response asks us to wait.
import { parseHttpDate } from "effect/http/Headers"
import { type Answer, decimalOf, headerOf } from "./message.ts"

export const dateOf = (response: Answer, name: string): number | undefined => {
  const value = headerOf(response, name)
  const parsed = value === undefined ? undefined : parseHttpDate(value)
  return parsed?._tag === "Success" ? parsed.success.epochMilliseconds : undefined
}

// No reset is 31 years away, and no epoch time is from before 2001.
const EPOCH_SECONDS = 1e9
const EPOCH_MILLIS = 1e12

/** In milliseconds, or `undefined` if no header gives a hint that makes sense. */
export const waitHint = (response: Answer, now: number): number | undefined => {
  const decimal = (name: string): number | undefined => decimalOf(headerOf(response, name))
  // The server's own clock, where it tells it, so that ours may be wrong.
  const until = (time: number): number => Math.max(0, time - (dateOf(response, "date") ?? now))

  const millis = decimal("retry-after-ms")
  if (millis !== undefined) return millis
  const seconds = decimal("retry-after")
  if (seconds !== undefined) return seconds * 1000
  const date = dateOf(response, "retry-after")
  if (date !== undefined) return until(date)

  const reset =
    response.status === 429 ? (decimal("ratelimit-reset") ?? decimal("x-ratelimit-reset")) : undefined
  if (reset === undefined) return undefined
  return reset < EPOCH_SECONDS ? reset * 1000 : until(reset < EPOCH_MILLIS ? reset * 1000 : reset)
}
