// Errors that a retry gave up on are noted in a WeakMap, so they are neither changed nor kept alive.
// Each note has a serial number: one from before an attempt began means that the object was reused.
import { isObjectKeyword } from "effect/Predicate"
import { peek, someCause } from "./causes.ts"

interface Ledger {
  readonly notes: WeakMap<object, number>
  serial: number
}

let shared: Ledger | undefined

// On globalThis, so that two copies of this package agree.
const ledger = (): Ledger =>
  (shared ??= (globalThis as Record<symbol, Ledger | undefined>)[Symbol.for("effect-retry/exhausted")] ??= {
    notes: new WeakMap(),
    serial: 0
  })

/** The serial number of the latest note. Take it as an attempt begins. */
export const currentSerial = (): number => ledger().serial

export const markExhausted = (error: unknown): void => {
  if (isObjectKeyword(error)) ledger().notes.set(error, ++ledger().serial)
}

// HTTP clients throw errors that hold the response in `response`.
const somePart = (error: unknown, test: (part: object) => boolean): boolean =>
  someCause(error, (link) => test(link) || test(peek(link, "response") as object))

/** Drops this error's notes up to `serial`: they are from an earlier use of the same object. */
export const forgetExhaustion = (error: unknown, serial: number): void => {
  const { notes } = ledger()
  somePart(error, (part) => {
    if ((notes.get(part) ?? Infinity) <= serial) notes.delete(part)
    return false
  })
}

/**
 * Whether a retry ran out of attempts, time or budget on this error or response, or on one of its causes.
 *
 * @example
 * if (isExhausted(error)) return serveStaleCopy()
 */
export const isExhausted = (errorOrResponse: unknown): boolean =>
  somePart(errorOrResponse, (part) => ledger().notes.has(part))
