// The same handler behind each framework's guard. It is an async function of the headers that gives
// `{ status, headers }`, or throws.
import { createServer } from "node:http"
import { NodeHttpServer } from "@effect/platform-node"
import { getRequestListener } from "@hono/node-server"
import { Effect, Exit, Layer, Logger, Scope } from "effect"
import { guardEffect } from "effect-retry/http"
import { guardFetch, guardNode } from "effect-retry/server"
import { HttpRouter, HttpServer, HttpServerRequest, HttpServerResponse } from "effect/http"
import express from "express"
import { Hono } from "hono"
import { onTestFinished } from "vitest"
import { listen } from "./servers.ts"

export const serveEffect = async (layer) => {
  const server = createServer()
  const scope = Scope.makeUnsafe()
  const platform = NodeHttpServer.layer(() => server, { port: 0, host: "127.0.0.1" })
  await Effect.runPromise(
    Layer.buildWithScope(layer.pipe(Layer.provide([platform, Logger.layer([])])), scope)
  )
  onTestFinished(() => (server.closeAllConnections(), Effect.runPromise(Scope.close(scope, Exit.void))))
  return `http://127.0.0.1:${server.address().port}`
}

const effectApp = (handler) =>
  HttpServerRequest.HttpServerRequest.use(({ headers }) => Effect.tryPromise(() => handler(headers))).pipe(
    Effect.map((answer) => HttpServerResponse.text("body", answer))
  )

export const guarded = {
  "node:http": (handler, options) => {
    const guard = guardNode(options)
    const respond = (req, res) =>
      handler(req.headers).then(
        ({ status, headers }) => res.writeHead(status, headers).end("body"),
        () => res.writeHead(500).end()
      )
    return listen(
      createServer((req, res) => guard(req, res, () => req.resume().on("end", () => respond(req, res))))
    )
  },
  Express: (handler, options) => {
    const app = express().set("env", "test").use(guardNode(options), express.text())
    app.all("/", async (req, res) => {
      const { status, headers = {} } = await handler(req.headers)
      res.status(status).set(headers).send("body")
    })
    return listen(createServer(app))
  },
  Hono: (handler, options) => {
    const app = new Hono().onError((_, c) => c.text("failed", 500))
    app.all("/", async (c) => new Response("body", await handler(c.req.header())))
    return listen(
      createServer(getRequestListener(guardFetch(app.fetch, options), { overrideGlobalObjects: false }))
    )
  },
  "Effect's server": (handler, options) =>
    serveEffect(HttpServer.serve(effectApp(handler), guardEffect(options))),
  "Effect's router": (handler, options) => {
    const routes = HttpRouter.add("*", "/", effectApp(handler))
    return serveEffect(
      HttpRouter.serve(Layer.provide(routes, HttpRouter.middleware(guardEffect(options)).layer))
    )
  }
}
