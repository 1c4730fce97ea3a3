// The other side of the HTTP benchmarks, in a process of its own so that its work and memory are not counted.
import { fork } from "node:child_process"
import { once } from "node:events"
import { createServer, type IncomingMessage, type ServerResponse } from "node:http"
import type { AddressInfo } from "node:net"
import { Header } from "tar"
import { rateLimited } from "../examples/rate-limited.ts"

export const GIGABYTE = 2 ** 30
export const CUTS = 20
export const LIMIT = { rate: 250, burst: 50 }

// A prime length, so that a byte in the wrong place changes the checksum.
const pattern = Buffer.from(
  Array.from({ length: 1_000_003 }, (_, index) => Math.imul(index, 2654435761) >>> 24)
)

export function* content(from: number, to: number): Generator<Buffer> {
  for (let at = from; at < to;) {
    const offset = at % pattern.length
    const chunk = pattern.subarray(offset, offset + to - at)
    at += chunk.length
    yield chunk
  }
}

const send = async (response: ServerResponse, chunks: Iterable<Buffer>): Promise<void> => {
  for (const chunk of chunks) await new Promise((resolve) => response.write(chunk, resolve))
}

const cutFile = async (request: IncomingMessage, response: ServerResponse, cut: boolean): Promise<void> => {
  const from = Number(/\d+/.exec(request.headers.range ?? "")?.[0] ?? 0)
  const range = from > 0 && { "content-range": `bytes ${from}-${GIGABYTE - 1}/${GIGABYTE}` }
  response.writeHead(range ? 206 : 200, { etag: `"1"`, "content-length": GIGABYTE - from, ...range })
  await send(response, content(from, cut ? from + 50_000_000 : GIGABYTE))
  if (cut) request.socket.destroy()
  else response.end()
}

function* archive(): Generator<Buffer> {
  for (let file = 0; file < 64; file++) {
    const block = Buffer.alloc(512)
    new Header({ path: `top/${file}`, type: "File", mode: 0o644, size: GIGABYTE / 64 }).encode(block)
    yield block
    yield* content(0, GIGABYTE / 64)
  }
  yield Buffer.alloc(1024)
}

export const startServer = async (): Promise<{ url: string } & Disposable> => {
  const child = fork(import.meta.filename)
  const [port] = await once(child, "message")
  return { url: `http://127.0.0.1:${port}`, [Symbol.dispose]: () => void child.kill() }
}

if (import.meta.main) {
  let downloads = 0
  const api = rateLimited(LIMIT.rate, LIMIT.burst)
  const server = createServer((request, response) => {
    if (request.url === "/file") void cutFile(request, response, downloads++ < CUTS)
    else if (request.url === "/big.tar") void send(response, archive()).then(() => response.end())
    else if (request.url === "/limited") api.handle(request, response)
    else if (request.url === "/limited/count") response.end(String(api.requests))
    else response.end("ok")
  }).listen(0, "127.0.0.1", () => process.send!((server.address() as AddressInfo).port))
  process.on("disconnect", () => process.exit())
}
