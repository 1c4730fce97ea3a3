import { readFileSync } from "node:fs"
import { createServer } from "node:http"
import { Agent as TlsAgent, createServer as createTlsServer } from "node:https"
import { connect, createServer as createTcpServer } from "node:net"
import { createFetch } from "effect-retry/fetch"
import nodeFetch from "node-fetch"
import { Agent, fetch as undiciFetch, ProxyAgent } from "undici"
import { expect, it, onTestFinished } from "vitest"
import { transportKind } from "../../src/http/network.ts"
import { failureOf, watch } from "../support/clients.ts"
import { deadUrl, listen, serve } from "../support/servers.ts"

/** The attempts that a GET and a POST take to fail. */
const attemptsOf = async (url, init, fetch = undiciFetch) => {
  onTestFinished(() => init.dispatcher?.destroy())
  const counts = []
  for (const method of ["GET", "POST"]) {
    const [options, seen] = watch({ backoff: [1], fetch })
    await failureOf(createFetch(options)(url, { ...init, method }))
    counts.push(seen.retries.length + 1)
  }
  return counts
}

const proxyThatSays = (text) => listen(createServer().on("connect", (_, socket) => socket.end(text)))

it.each([
  ["refuses the connection", deadUrl, 4],
  ["drops CONNECT", () => proxyThatSays(""), 4],
  ["answers 503", () => proxyThatSays("HTTP/1.1 503 Busy\r\n\r\n"), 4],
  ["wants a password", () => proxyThatSays("HTTP/1.1 407 Who\r\n\r\n"), 1]
])("knows that nothing was sent through a proxy that %s", async (_, proxy, attempts) => {
  const dispatcher = new ProxyAgent(await proxy())
  expect(await attemptsOf((await serve(200)).url, { dispatcher })).toEqual([attempts, attempts])
})

it("knows that nothing was sent when each of several addresses fails", async () => {
  const addresses = ["127.0.0.1", "127.0.0.2"].map((address) => ({ address, family: 4 }))
  const lookup = (_, __, done) => done(null, addresses)
  const dispatcher = new Agent({ connect: { lookup, autoSelectFamily: true } })
  expect(await attemptsOf((await deadUrl()).replace("127.0.0.1", "localhost"), { dispatcher })).toEqual([
    4, 4
  ])
})

it("retries a safe request after a damaged TLS record", async () => {
  const pem = readFileSync(new URL("../fixtures/self-signed.pem", import.meta.url))
  let answered = false
  const server = createTlsServer({ key: pem, cert: pem }, (_, res) => ((answered = true), res.end()))
  const { port } = new URL(await listen(server))
  const damaging = createTcpServer((client) => {
    answered = false
    const upstream = connect(Number(port), "127.0.0.1").on("error", () => {})
    client.on("error", () => {}).pipe(upstream)
    upstream.on("data", (bytes) => client.write(answered ? bytes.fill(0, 5, 9) : bytes))
  })
  const agent = new TlsAgent({ rejectUnauthorized: false })
  expect(await attemptsOf(await listen(damaging, "https"), { agent }, nodeFetch)).toEqual([4, 1])
})

it("retries a safe request after a code that no table has", async () => {
  const dispatcher = new Agent({ connect: (_, done) => done(coded("ENEW"), null) })
  expect(await attemptsOf((await serve(200)).url, { dispatcher })).toEqual([4, 1])
})

const coded = (code, fields = {}) => Object.assign(new Error(""), { code, ...fields })

// The shapes of other runtimes, with the wording left out on purpose. `npm run check:runtimes` meets real ones.
it.each([
  [new TypeError(""), "unknown"],
  [new TypeError("", { cause: new Error("") }), "unknown"],
  [new TypeError(""), "permanent", "https://me:secret@api.test/"],
  [coded("ECONNREFUSED"), "permanent", "ftp://api.test/"],
  [coded("ENEW", { name: "FetchError" }), "unknown"],
  [coded("ENEW", { syscall: "read" }), "unknown"],
  [coded("NO_TOKEN"), "permanent"],
  [new DOMException("", "TimeoutError"), "uncertain"],
  [new DOMException("", "AbortError"), "permanent"],
  [new RangeError(""), "permanent"],
  [undefined, "permanent"]
])("tells the network from a mistake: %#", (error, kind, url = "https://api.test/") => {
  expect(transportKind(error, url, () => new Request(url))).toBe(kind)
})
