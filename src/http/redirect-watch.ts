// A network error does not say which hop failed, and its address proves nothing: a POST may be redirected to
// its own URL. On Node, undici and node:http report every response on a diagnostics channel, so redirects can
// be seen without changing the request, whichever `fetch` or HttpClient is built on them.
import { isObjectKeyword } from "effect/Predicate"
import { someCause } from "../errors/causes.ts"
import { parseUrl } from "./origins.ts"

interface Hop {
  readonly method: string
  /** Only undici's requests have one. */
  readonly origin?: string | URL
  readonly path: string
}

interface Report {
  readonly request: Hop
  readonly response: { readonly statusCode: number }
  readonly error: unknown
}

const nameOf = ({ method, origin, path }: Hop): string =>
  `${method} ${parseUrl(String(origin))?.origin}${path.split("?", 1)[0]}`

const watches = new Set<RedirectWatch>()
const failedHops = new WeakMap<object, Hop>()

const subscribe = (): boolean => {
  const node = globalThis.process
  // Bun and Deno have the module, but their fetch reports nothing to it.
  if (!node?.getBuiltinModule || node.versions.bun || node.versions.deno) return false
  // Looked up, not imported, so that this file still loads in a browser.
  const channels = node.getBuiltinModule("node:diagnostics_channel")
  const on = (name: string, listener: (report: Report) => void): void =>
    channels.subscribe(name, listener as (report: unknown) => void)
  const onResponse = ({ request, response: { statusCode } }: Report): void => {
    if (statusCode >= 300 && statusCode < 400) for (const watch of watches) watch.saw(request)
  }
  on("undici:request:headers", onResponse)
  on("http.client.response.finish", onResponse)
  on("undici:request:error", ({ request, error }) => isObjectKeyword(error) && failedHops.set(error, request))
  return true
}

let subscribed: boolean | undefined

/** The redirects in this process while one request is under way. */
export class RedirectWatch {
  readonly #method: string
  readonly #url: string
  readonly #redirected = new Set<string>()

  private constructor(method: string, url: string) {
    this.#method = method
    this.#url = url
    watches.add(this)
  }

  /** `undefined` where redirects cannot be seen. */
  static start(method: string, url: string): RedirectWatch | undefined {
    subscribed ??= subscribe()
    return subscribed ? new RedirectWatch(method, url) : undefined
  }

  saw(redirected: Hop): void {
    if (redirected.method !== "GET" || this.#method === "GET") this.#redirected.add(nameOf(redirected))
  }

  stop(): void {
    watches.delete(this)
  }

  /** Whether the request was surely not redirected before it failed with this error. */
  isFirstHop(error: unknown): boolean {
    if (this.#redirected.size === 0) return true
    // The redirects were those of other calls only if ours went out under its own name: a wrapper may rewrite it.
    const url = parseUrl(this.#url)
    const ours = url && nameOf({ method: this.#method, origin: url, path: url.pathname })
    const isOurs = (hop: Hop | undefined): boolean => hop !== undefined && nameOf(hop) === ours
    return !this.#redirected.has(ours!) && someCause(error, (link) => isOurs(failedHops.get(link)))
  }
}
