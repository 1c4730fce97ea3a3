import { once } from "node:events"
import { createServer, type RequestListener } from "node:http"
import type { AddressInfo } from "node:net"

/** A server on a free loopback port, closed at the end of the block that holds it with `using`. */
export const serve = async (handler: RequestListener): Promise<{ url: string } & Disposable> => {
  const server = createServer(handler).listen(0, "127.0.0.1")
  await once(server, "listening")
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    [Symbol.dispose]: () => server.close().closeAllConnections()
  }
}
