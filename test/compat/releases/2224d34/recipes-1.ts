import { Effect, Layer, ManagedRuntime } from "effect"
import { policies, retry, retryP } from "effect-retry"
import { CircuitBreaker } from "effect/persistence"

const breakers = CircuitBreaker.layer({
  tripPolicy: CircuitBreaker.consecutive(2),
  openDuration: "5 seconds"
})
const runtime = ManagedRuntime.make(Layer.provide(breakers, CircuitBreaker.layerStoreMemory()))

const guarded = <A, E>(op: Effect.Effect<A, E>) =>
  CircuitBreaker.CircuitBreaker.use((breaker) => breaker.execute(op, { key: "payments" })).pipe(
    retry({ delay: 10, maxRetryAfter: 0 })
  )

// From plain code: one attempt of a function is retryP(fn, policies.none).
const call = <A>(fn: () => Promise<A>) => runtime.runPromise(guarded(retryP(fn, policies.none)))

await call(() => Promise.reject(new Error("down"))).catch((error) => console.log(error.message)) // => Circuit open
await runtime.dispose()
