// After `globalThis.fetch = createFetch()`, the global fetch is the client itself, or a tracer's or a mock's wrapper
// around it. Either way the client must not call itself without end.
import { type CallStorage, openStorage } from "../run/call-storage.ts"
import { isRequest } from "./fetch-arguments.ts"
import { isBunsOwn } from "./first-hop.ts"
import { parseUrl } from "./origins.ts"

type Input = string | URL | Request

/** Marks a client, for any copy of this package. */
export const RETRYING: symbol = Symbol.for("effect-retry/fetch")

/** An attempt that went to a global fetch which is newer than its client. */
interface Trip {
  readonly through: typeof fetch
  readonly url: string
  /** Whether it was itself made from inside such an attempt. */
  readonly isNested: boolean
}

const urlIn = (input: Input): string => (isRequest(input) ? input.url : String(input))

// A wrapper that makes a Request gives the URL back in its normal form.
const isSameUrl = (one: string, other: string): boolean =>
  (parseUrl(one)?.href ?? one) === (parseUrl(other)?.href ?? other)

/** The global `fetch`, as one client sees it. */
export class GlobalFetch {
  /** What it was when the client was made, and so cannot lead back to the client. */
  readonly original: typeof fetch = globalThis.fetch
  readonly #leadingBack = new WeakSet<typeof fetch>()
  #storage: CallStorage<Trip> | undefined
  /** For a browser, where the storage loses a trip at the wrapper's first `await`. */
  readonly #tripsByInit = new WeakMap<object, Trip>()

  /** Where the attempts of a call that begins now go. */
  current(): typeof fetch {
    const global = globalThis.fetch
    if (global === this.original || RETRYING in global) return this.original
    if (isBunsOwn(global)) return global
    const storage = (this.#storage ??= openStorage<Trip>())
    const isNested = storage.getStore() !== undefined
    return (input, init = {}) => {
      const { original } = this
      if (this.#leadingBack.has(global)) return original(input, init)
      const trip = { through: global, url: urlIn(input), isNested }
      this.#tripsByInit.set(init, trip)
      return storage.run(trip, (same) => global(same, init), input)
    }
  }

  /**
   * Whether this call of the client is one of its own attempts, come back through a wrapper. One for another URL may
   * be the wrapper's own call, for a token perhaps; if that comes back with more added to it, the wrapper is rewriting URLs.
   */
  isEcho(input: Input, init: object | undefined): boolean {
    const trip = (init && this.#tripsByInit.get(init)) ?? this.#storage?.getStore()
    if (!trip) return false
    const url = urlIn(input)
    if (!isSameUrl(trip.url, url) && !(trip.isNested && url.includes(trip.url))) return false
    this.#leadingBack.add(trip.through)
    return true
  }
}
