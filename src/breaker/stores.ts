// Where a circuit is kept: in one of Effect's two stores.
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import {
  type CircuitBreakerError,
  CircuitBreakerStore,
  layerStoreMemory,
  layerStoreRedis
} from "effect/persistence/CircuitBreaker"
import { Redis } from "effect/persistence/Redis"
import { UnhandledLogLevel } from "effect/References"
import type { Scripts } from "./scripts.ts"

export type Store = CircuitBreakerStore["Service"]

/** It holds one circuit, so nothing needs to expire. */
export const memoryStore = (): Store =>
  Effect.runSync(Effect.provide(CircuitBreakerStore, layerStoreMemory({ idleTimeToLive: Duration.infinity })))

/** Generations count from 0. Those of the local store are mirrored below it, so an outcome finds its way back. */
const mirrored = (generation: number): number => -1 - generation

/** The store in Redis and, while that does not answer, one in memory. It fails only to refuse a call. */
export const sharedStore = (scripts: Scripts): Store => {
  const local = memoryStore()
  const shared = Effect.runSync(
    CircuitBreakerStore.pipe(
      Effect.provide(layerStoreRedis({ prefix: "" })),
      // The store uses nothing else of the service.
      Effect.provideService(Redis, { eval: scripts.eval } as Redis["Service"])
    )
  )
  const either = <A, R>(
    ask: (store: Store) => Effect.Effect<A, CircuitBreakerError, R>,
    locally = ask(local)
  ) =>
    Effect.suspend(() =>
      scripts.isUp()
        ? Effect.catchIf(
            ask(shared),
            ({ reason }) => reason._tag === "CircuitBreakerStoreError",
            () => locally
          )
        : locally
    )

  return {
    state: (key) => either((store) => store.state(key)),
    admit: (key) =>
      either(
        // The link has warned already when a probe's lease cannot be renewed.
        (store) => Effect.provideService(store.admit(key), UnhandledLogLevel, undefined),
        Effect.map(local.admit(key), (admission) => ({
          ...admission,
          generation: mirrored(admission.generation)
        }))
      ),
    record: (outcome) =>
      outcome.generation < 0
        ? local.record({ ...outcome, generation: mirrored(outcome.generation) })
        : Effect.orElseSucceed(shared.record(outcome), () => undefined)
  }
}
