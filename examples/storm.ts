// One request through three retrying clients to a dead service. Usage: npm run demo:storm
import type { IncomingMessage, ServerResponse } from "node:http"
import { createFetch } from "effect-retry/fetch"
import { guardNode } from "effect-retry/server"
import { serve } from "./loopback.ts"

const client = () => createFetch({ delay: 2, propagate: true })

const chain = async (guarded: boolean) => {
  const requests = { gateway: 0, orders: 0, "dead service": 0 }

  const relay = (name: keyof typeof requests, next: string) => {
    const [fetch, guard] = [client(), guardNode()]
    return serve((request: IncomingMessage, response: ServerResponse) => {
      requests[name]++
      const handle = async () => response.writeHead((await fetch(next)).status).end()
      void (guarded ? guard(request, response, handle) : handle())
    })
  }

  using dead = await serve((_, response) => {
    requests["dead service"]++
    response.writeHead(503).end()
  })
  using orders = await relay("orders", dead.url)
  using gateway = await relay("gateway", orders.url)
  await client()(gateway.url)
  return requests
}

console.log("caller → gateway → orders → dead service, with 4 attempts at each arrow. Requests received:")
console.table({ "without the guard": await chain(false), "with the guard": await chain(true) })
