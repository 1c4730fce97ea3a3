import { randomBytes } from "node:crypto"
import { gzipSync } from "node:zlib"
import { createFetch } from "effect-retry/fetch"
import { describe, expect, it } from "vitest"
import { continuation, resumableDownload } from "../../src/http/ranges.ts"
import { everyClient, failureOf } from "../support/clients.ts"
import { boom } from "../support/entries.ts"
import { answer, drop, file, reset, serve, stall } from "../support/servers.ts"

const content = randomBytes(10_000)
const etag = `"v1"`
const broken = (options = {}) => file(content, { cutAfter: () => 1000, ...options })
const reasonOf = (error) => (error._tag ? reasonOf(error.cause) : error.message)

everyClient("resume", (client) => {
  const download = async (server, options, init) =>
    (await client({ resume: true, ...options })(server.url, init)).bytes()

  it.each([drop, reset])(
    "continues from the last byte, and progress resets the attempts: %#",
    async (cut) => {
      const server = await serve(broken({ cut }))
      expect(
        (await download(server, { attempts: 2, until: (response) => response.status === 200 })).equals(
          content
        )
      ).toBe(true)
      expect(server.header("range")).toEqual(
        Array.from({ length: 10 }, (_, n) => (n ? `bytes=${n}000-` : undefined))
      )
      expect(server.header("if-range")[9]).toBe(etag)
    }
  )

  it("retries on the way back: a 503, a dropped connection, a stall, headers with no body", async () => {
    const server = await serve(
      broken(),
      503,
      drop,
      stall,
      broken({ cutAfter: () => 0, cut: stall }),
      file(content)
    )
    expect((await download(server, { attempts: 6, attemptTimeout: 400 })).equals(content)).toBe(true)
    await server.requests[4].closed
  })

  it("gives up when no attempt makes progress", async () => {
    const server = await serve(broken(), broken({ cutAfter: () => 0 }))
    await failureOf(download(server))
    expect(server.requests).toHaveLength(4)
  })

  it("continues the caller's own range", async () => {
    const server = await serve(broken())
    expect(
      (await download(server, {}, { headers: { range: "bytes=500-1999" } })).equals(
        content.subarray(500, 2000)
      )
    ).toBe(true)
    expect(server.header("range")).toEqual(["bytes=500-1999", "bytes=1500-1999"])
  })

  it("asks again when the server sends less than was asked", async () => {
    const short = answer(
      206,
      { etag, "content-range": "bytes 1000-1999/10000" },
      content.subarray(1000, 2000)
    )
    expect((await download(await serve(broken(), short, file(content)))).equals(content)).toBe(true)
  })

  it("takes an old Last-Modified for a validator", async () => {
    const headers = { "last-modified": "Sun, 06 Nov 1994 08:49:37 GMT" }
    const server = await serve(broken({ headers }), file(content, { headers }))
    expect((await download(server)).equals(content)).toBe(true)
    expect(server.header("if-range")[1]).toBe(headers["last-modified"])
  })

  const rest = content.subarray(1000)
  it.each([
    ["the server ignored Range", answer(200, { etag }, content)],
    ["the file changed", file(randomBytes(10_000), { headers: { etag: `"v2"` } })],
    ["the file changed", answer(206, { etag: `"v2"`, "content-range": "bytes 1000-9999/10000" }, rest)],
    ["the server sent another range", answer(206, { etag, "content-range": "bytes 0-9999/10000" }, content)],
    ["the server answered 404", 404],
    ["the server answered 503", 503]
  ])("fails, and never joins bytes, when %s: %#", async (why, step) => {
    expect(reasonOf(await failureOf(download(await serve(broken(), step))))).toBe(
      `The download broke, and cannot resume: ${why}`
    )
  })

  it.each([
    ["without the option", broken(), { resume: false }],
    ["a PUT", broken(), {}, { method: "PUT" }],
    ["with no validator", broken({ headers: {} })],
    ["with a weak validator", broken({ headers: { etag: `W/"v1"` } })],
    [
      "a compressed body",
      file(gzipSync(content), { cutAfter: () => 1000, headers: { etag, "content-encoding": "gzip" } })
    ]
  ])("does not resume %s", async (_, step, options, init) => {
    const server = await serve(step)
    await failureOf(download(server, options, init))
    expect(server.requests).toHaveLength(1)
  })

  it("keeps the URL, and passes bodiless answers through", async () => {
    const server = await serve(file(content), answer(204, { etag }, ""))
    const send = client({ resume: true })
    expect([(await send(`${server.url}/f`)).url, (await send(server.url)).status]).toEqual([
      `${server.url}/f`,
      204
    ])
  })
})

describe("a resuming Response", () => {
  const open = (server, init, options) =>
    createFetch({ resume: true, backoff: ["1 hour"], ...options })(server.url, init)

  it("can be cloned", async () => {
    const response = await open(await serve(broken(), file(content)), {}, { backoff: [1] })
    const clone = response.clone()
    expect([clone.url, clone.type, clone.redirected, clone.headers.get("etag")]).toEqual([
      response.url,
      "basic",
      false,
      etag
    ])
    for (const each of [response, clone])
      expect(content.equals(Buffer.from(await each.arrayBuffer()))).toBe(true)
  })

  it("closes its connection when cancelled, read or not", async () => {
    for (const reads of [0, 1]) {
      const server = await serve(broken({ cut: stall }))
      const reader = (await open(server)).body.getReader()
      if (reads) await reader.read()
      const pending = reads && reader.read()
      await reader.cancel()
      await Promise.all([pending, server.requests[0].closed])
      expect(server.requests).toHaveLength(1)
    }
  })

  it.each([stall, drop])("ends with the signal's reason, in a read or a wait: %#", async (cut) => {
    const controller = new AbortController()
    const server = await serve(
      broken({ cut: (req) => (cut(req), setTimeout(() => controller.abort(boom), 50)) })
    )
    expect(await failureOf((await open(server, { signal: controller.signal })).arrayBuffer())).toBe(boom)
  })
})

describe("the rules", () => {
  const download = resumableDownload({ status: 200, headers: { etag, "content-length": "100" } })
  const next = (headers, from = download) => continuation(from, 10, { status: 206, headers })

  it.each([
    [200, { etag, "accept-ranges": "none" }, false],
    [200, { etag, "content-encoding": "Identity" }, true],
    [200, { etag: "unquoted" }, false],
    [200, { "last-modified": "Sun, 06 Nov 1994 08:49:37 GMT", date: "Sun, 06 Nov 1994 08:49:37 GMT" }, false],
    [200, { "last-modified": "Sun, 06 Nov 1994 08:49:37 GMT", date: "Sun, 06 Nov 1994 08:49:38 GMT" }, true],
    [404, { etag, "content-range": "bytes 0-9/10" }, false],
    [206, { etag }, false],
    [206, { etag, "content-range": "bytes 5-4/10" }, false],
    [206, { etag, "content-range": "bytes 5-10/10" }, false]
  ])("%i %j can resume: %s", (status, headers, expected) => {
    expect(resumableDownload({ status, headers }) !== undefined).toBe(expected)
  })

  it.each([
    [{}, "the server sent another range"],
    [{ "content-range": "bytes 11-99/100" }, "the server sent another range"],
    [{ "content-range": "bytes 10-100/*" }, "the server sent another range"],
    [{ "content-range": "bytes 10-99/101" }, "the file's size changed"],
    [{ "content-range": "bytes 10-99/100", "content-encoding": "br" }, "the rest came compressed"],
    [{ "content-range": "bytes 10-99/*" }, download]
  ])("judges the answer %j", (headers, expected) => expect(next(headers)).toEqual(expected))

  it("learns the size of a chunked body from the first range", () => {
    const chunked = resumableDownload({ status: 200, headers: { etag } })
    expect(next({ "content-range": "bytes 10-49/100" }, chunked)).toEqual(download)
    expect(next({ "content-range": "bytes 10-49/*" }, chunked)).toBe(
      "the server did not tell the file's size"
    )
  })
})
