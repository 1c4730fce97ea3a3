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

export const currentSerial = (): number => ledger().serial

export const markExhausted = (error: unknown): void => {
  if (isObjectKeyword(error)) ledger().notes.set(error, ++ledger().serial)
}

/** Whether a retry gave up on this error after `serial`. Older notes are dropped. */
export const exhaustedSince = (error: unknown, serial: number): boolean => {
  const { notes } = ledger()
  const isFresh = (link: unknown): boolean => {
    if (notes.get(link as object)! > serial) return true
    notes.delete(link as object)
    return false
  }
  // HTTP clients throw errors that hold the response in `response`.
  return someCause(error, (link) => isFresh(link) || isFresh(peek(link, "response")))
}

/**
 * Whether a retry ran out of attempts, time or budget on this error or response, or on one of its causes.
 *
 * @example
 * if (isExhausted(error)) return serveStaleCopy()
 */
export const isExhausted = (errorOrResponse: unknown): boolean => exhaustedSince(errorOrResponse, 0)
