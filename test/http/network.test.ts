import { expect, it } from "vitest"
import { networkFailure } from "../../src/http/network.ts"

// The shapes of Node 24, Bun 1.5, Deno 2.9 and Chromium, with the wording left out on purpose.
const coded = (code, fields = {}) => Object.assign(new Error(""), { code, ...fields })
const node = (cause) => new TypeError("", { cause })
const bun = (code, fields = {}) => Object.assign(new TypeError(""), { code, ...fields })
const classify = (error, url = "https://api.test/") =>
  networkFailure(error, new URL(url), () => new Request(url))

it.each([
  "ECONNREFUSED",
  "ENOTFOUND",
  "EAI_AGAIN",
  "UND_ERR_CONNECT_TIMEOUT",
  "ERR_SOCKET_CONNECTION_TIMEOUT",
  "ConnectionRefused",
  "FailedToOpenSocket"
])("knows that %s sent nothing", (code) =>
  expect([classify(node(coded(code))), classify(bun(code))]).toEqual(["unsent", "unsent"])
)

it.each(
  `ECONNRESET ECONNABORTED EPIPE ETIMEDOUT EHOSTUNREACH EHOSTDOWN ENETUNREACH ENETDOWN UND_ERR_SOCKET UND_ERR_INFO
  UND_ERR_HEADERS_TIMEOUT UND_ERR_BODY_TIMEOUT UND_ERR_RES_CONTENT_LENGTH_MISMATCH ERR_STREAM_PREMATURE_CLOSE
  ERR_HTTP2_STREAM_ERROR ERR_HTTP2_SESSION_ERROR ERR_HTTP2_GOAWAY_SESSION ConnectionClosed`.split(/\s+/)
)("knows that %s may have sent something", (code) => {
  expect([classify(node(coded(code))), classify(bun(code))]).toEqual(["broken", "broken"])
  expect(classify(node(coded(code, { syscall: "connect" })))).toBe("unsent")
})

it("takes the bare TypeError of Deno and browsers for a failure that may have sent something", () => {
  expect([classify(new TypeError("")), classify(node(new Error("")))]).toEqual(["broken", "broken"])
  expect(classify(new TypeError(""), "https://me:secret@api.test/")).toBeUndefined()
})

it.each([
  [node(coded("CERT_HAS_EXPIRED"))],
  [node(coded("EACCES", { syscall: "connect" }))],
  [bun("TooManyRedirects")],
  [new RangeError("")],
  [new DOMException("", "TimeoutError")],
  [undefined]
])("does not take %o for a network failure", (error) => expect(classify(error)).toBeUndefined())

it.each([
  ["https://api.test/", { port: 443, address: "127.0.0.1" }, "unsent"],
  ["http://api.test/", { port: 80 }, "unsent"],
  ["http://1.api2/", { address: "127.0.0.1" }, "unsent"],
  ["ftp://api.test/", {}, undefined],
  ["http://api.test/", { port: 443 }, "broken"],
  ["http://api.test/", { hostname: "api.test" }, "unsent"],
  ["http://api.test/", { hostname: "cdn.test" }, "broken"],
  ["http://127.0.0.1:81/", { port: 81, address: "127.0.0.2" }, "broken"],
  ["http://[::1]:81/", { port: 81, address: "::1" }, "unsent"],
  ["http://[::1]:81/", { port: 81, address: "::2" }, "broken"],
  ["http://api.test:81/", { errors: [{ port: 82 }] }, "broken"]
])("for %s, a refusal at %j is %s", (url, fields, expected) => {
  expect(classify(node(coded("ECONNREFUSED", fields)), url)).toBe(expected)
})
