// After `globalThis.fetch = createFetch()`, the global fetch is the client itself, or a tracer's or a mock's wrapper
// around it. Either way the client must not call itself without end.
import { type FetchArguments, isRequest, urlOf } from "./fetch-arguments.ts"
import { isBunsOwn } from "./first-hop.ts"

/** Marks a client, for any copy of this package. */
export const RETRYING: symbol = Symbol.for("effect-retry/fetch")

/** The global `fetch`, as one client sees it. */
export class GlobalFetch {
  /** What it was when the client was made, and so cannot lead back to the client. */
  readonly original: typeof fetch = globalThis.fetch
  // A wrapper that leads back to us either does so at once, or, as a rule, passes our `init` on.
  #callingWith: string | undefined
  readonly #inits = new WeakSet<object>()

  /** Where the client's attempts go now. */
  current(): typeof fetch {
    const global = globalThis.fetch
    if (global === this.original || RETRYING in global) return this.original
    if (isBunsOwn(global)) return global
    return (input, init = {}) => {
      this.#inits.add(init)
      this.#callingWith = urlOf([input, init] as FetchArguments)
      try {
        return global(input, init)
      } finally {
        this.#callingWith = undefined
      }
    }
  }

  /** Whether this call of the client is one of its own attempts, come back through a wrapper. */
  isEcho(input: string | URL | Request, init: object | undefined): boolean {
    if (init && this.#inits.has(init)) return true
    return (
      this.#callingWith !== undefined && this.#callingWith === (isRequest(input) ? input.url : String(input))
    )
  }
}
