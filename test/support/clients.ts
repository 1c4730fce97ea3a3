// Both HTTP clients behind fetch's signature, so that one test serves them all.
import { NodeHttpClient } from "@effect/platform-node"
import { Effect, ManagedRuntime } from "effect"
import { runPromise } from "effect-retry"
import { createFetch } from "effect-retry/fetch"
import { withRetry } from "effect-retry/http"
import { FetchHttpClient, HttpBody, HttpClient, HttpClientRequest } from "effect/http"
import { Stream } from "effect"
import nodeFetch from "node-fetch"
import { fetch as undiciFetch } from "undici"
import { describe, onTestFinished } from "vitest"

const bodyOf = (body) => {
  if (typeof body === "string") return HttpBody.text(body)
  if (body instanceof Uint8Array) return HttpBody.uint8Array(body)
  if (body instanceof FormData) return HttpBody.formData(body)
  return body instanceof ReadableStream
    ? HttpBody.stream(Stream.fromReadableStream({ evaluate: () => body, onError: String }))
    : HttpBody.empty
}

const effectClient =
  (layer, pipe = (client, retrying) => retrying(client)) =>
  (options) => {
    const runtime = ManagedRuntime.make(layer)
    onTestFinished(() => runtime.dispose())
    const transform = withRetry(options)
    return async (url, { method = "GET", headers, body, signal, ...init } = {}) => {
      const request = HttpClientRequest.make(method)(url, { headers, body: bodyOf(body) })
      const call = HttpClient.HttpClient.use((client) => pipe(client, transform).execute(request)).pipe(
        Effect.provideService(FetchHttpClient.RequestInit, init),
        Effect.provideContext(await runtime.context())
      )
      const response = await runPromise(call, { signal })
      const bytes = () => runPromise(response.arrayBuffer).then((buffer) => Buffer.from(buffer))
      return {
        source: response,
        status: response.status,
        url: response.url,
        bytes,
        text: () => runPromise(response.text)
      }
    }
  }

const fetchClient = (send?) => (options) => {
  const fetch = createFetch({ fetch: send, ...options })
  return async (url, init) => {
    const response = await fetch(url, { duplex: "half", ...init })
    const bytes = async () => Buffer.from(await response.arrayBuffer())
    return {
      source: response,
      status: response.status,
      url: response.url,
      bytes,
      text: () => response.text()
    }
  }
}

const clients = {
  createFetch: fetchClient(),
  "withRetry on fetch": effectClient(FetchHttpClient.layer),
  "withRetry on node:http": effectClient(NodeHttpClient.layerNodeHttp)
}

const follow = HttpClient.followRedirects()

const redirecting = {
  createFetch: clients.createFetch,
  "createFetch on npm's undici": fetchClient(undiciFetch),
  "createFetch on node-fetch": fetchClient(nodeFetch),
  "withRetry on fetch": clients["withRetry on fetch"],
  "withRetry around followRedirects": effectClient(NodeHttpClient.layerNodeHttp, (client, retrying) =>
    client.pipe(follow, retrying)
  ),
  "withRetry inside followRedirects": effectClient(NodeHttpClient.layerUndici, (client, retrying) =>
    client.pipe(retrying, follow)
  )
}

/** Waits are 1 ms unless the options say otherwise. For mutants of the shared rules, one client is enough. */
const every = (all) => (title, body) =>
  describe.each(process.env.MUTATE ? ["createFetch"] : Object.keys(all))(`${title}, through %s`, (name) =>
    body((options = {}) => all[name]({ backoff: [1], ...options }), name)
  )

export const everyClient = every(clients)

/** Each way in which redirects come to be followed. */
export const everyRedirectingClient = every(redirecting)

export const failureOf = (promise) =>
  promise.then(
    () => Promise.reject(new Error("It succeeded")),
    (error) => error
  )

/** Options that note each retry and the reason for giving up. */
export const watch = (options = {}) => {
  const seen = { retries: [], reason: undefined }
  const onRetry = (event) => void seen.retries.push(event)
  return [{ ...options, onRetry, onGiveUp: ({ reason }) => void (seen.reason = reason) }, seen]
}
