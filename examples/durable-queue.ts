// A job whose retry outlives its worker. Start it with "offer", kill it, and start it again without.
// Usage: REDIS_URL=redis://127.0.0.1:6379 node examples/durable-queue.ts [offer]
import { NodeRedis } from "@effect/platform-node"
import { Config, Console, Effect, Layer, Schema } from "effect"
import { policies } from "effect-retry"
import { PersistedQueue } from "effect/persistence"

// The queue counts attempts itself, and asks the policy only for the waits.
const retrySchedule = policies.make({ attempts: Infinity, delay: "2 seconds", jitter: "equal" })

const program = Effect.gen(function* () {
  const queue = yield* PersistedQueue.make({
    name: "invoices",
    schema: Schema.String,
    maxAttempts: 5,
    retrySchedule
  })
  if (process.argv[2] === "offer") yield* queue.offer("the invoice")

  yield* queue
    .take((job, { attempts }) =>
      attempts === 1
        ? Effect.fail(`attempt ${attempts} failed`)
        : Console.log(`attempt ${attempts} sent ${job}`)
    )
    .pipe(Effect.tapError(Console.log), Effect.eventually)
})

const queues = PersistedQueue.layer.pipe(
  Layer.provide(PersistedQueue.layerStoreRedis({ pollInterval: 100 })),
  Layer.provide(NodeRedis.layerConfig({ url: Config.String("REDIS_URL") }))
)

await Effect.runPromise(Effect.provide(program, queues))
