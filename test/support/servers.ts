// Real servers on loopback, closed when the test ends.
import { once } from "node:events"
import { createServer } from "node:http"
import { buffer } from "node:stream/consumers"
import { onTestFinished } from "vitest"

export const listen = async (server, protocol = "http") => {
  await once(server.listen(0, "127.0.0.1"), "listening")
  onTestFinished(() => {
    server.closeAllConnections?.()
    server.close()
  })
  return `${protocol}://127.0.0.1:${server.address().port}`
}

/** Answers each request with the next step; the last repeats. A step is a status or a handler. */
export const serve = async (...steps) => {
  const requests = []
  const url = await listen(
    createServer(async (req, res) => {
      const request = {
        method: req.method,
        url: req.url,
        headers: req.headers,
        body: undefined,
        closed: once(res, "close")
      }
      const step = steps[Math.min(requests.push(request), steps.length) - 1]
      request.body = await buffer(req).catch(() => undefined)
      ;(typeof step === "number" ? answer(step) : step)(req, res, requests.length)
    })
  )
  return { url, requests, header: (name) => requests.map((request) => request.headers[name]) }
}

export const answer =
  (status, headers = {}, body = `status ${status}`) =>
  (_, res) =>
    res.writeHead(status, headers).end(body)

export const drop = (req) => req.socket.destroy()
export const reset = (req) => req.socket.resetAndDestroy()
export const stall = () => {}

/** An error whose body never ends, so that its connection closes only if the client lets it go. */
export const endless = (status) => (_, res) => res.writeHead(status).write(Buffer.alloc(1 << 20))

/** A port on which nothing listens. */
export const deadUrl = async () => {
  const server = createServer()
  const url = await listen(server)
  await once(server.close(), "close")
  return url
}

/** Serves bytes with ranges. `cutAfter(n)` is how many bytes the nth answer sends before it breaks. */
export const file =
  (content, { cutAfter = (_n) => Infinity, headers = { etag: `"v1"` }, cut = drop } = {}) =>
  (req, res, n) => {
    const [, from, to] = /^bytes=(\d+)-(\d*)$/.exec(req.headers.range ?? "") ?? []
    const validator = req.headers["if-range"]
    const partial = from !== undefined && (!validator || Object.values(headers).includes(validator))
    const [start, end] = partial ? [Number(from), to ? Number(to) + 1 : content.length] : [0, content.length]
    const range = partial ? { "content-range": `bytes ${start}-${end - 1}/${content.length}` } : {}
    res.writeHead(partial ? 206 : 200, { "content-length": end - start, ...range, ...headers })
    if (cutAfter(n) >= end - start) return res.end(content.subarray(start, end))
    res.flushHeaders()
    // The pause lets the client read what was sent: a failed stream drops what it still holds.
    res.write(content.subarray(start, start + cutAfter(n)), () => setTimeout(cut, 25, req, res))
  }
