// Logs, metrics and spans for plain code, through Effect's exporters. Usage: node examples/telemetry.ts
import { json } from "node:stream/consumers"
import { Layer, ManagedRuntime } from "effect"
import { retryP } from "effect-retry"
import { flaky } from "effect-retry/testing"
import { FetchHttpClient } from "effect/http"
import { Otlp, PrometheusMetrics } from "effect/observability"
import { serve } from "./loopback.ts"

// Stands in for an OpenTelemetry collector.
using collector = await serve((request, response) => {
  void json(request).then((body) => {
    const names = new Set(JSON.stringify(body).match(/retry_\w+|payments attempt|attempt \d failed/g))
    console.log(`OTLP ${request.url}: ${[...names].join(", ")}`)
    response.end("{}")
  })
})

const otlp = Otlp.layerJson({ baseUrl: collector.url, resource: { serviceName: "shop" } })
const runtime = ManagedRuntime.make(Layer.provide(otlp, FetchHttpClient.layer))

const charge = flaky(async () => "charged", { failures: 2 })
console.log(await runtime.runPromise(retryP(charge, { name: "payments", delay: 20 })))

console.log(await runtime.runPromise(PrometheusMetrics.format()))
await runtime.dispose()
