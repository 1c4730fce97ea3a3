// A Breaker adds its error where it is given, and nowhere else.
import { Effect, Stream } from "effect"
import { observe, retry, type RetryOptions, retryP, Try } from "effect-retry"
import { Breaker, type BreakerState, type CircuitOpen } from "effect-retry/breaker"
import { createFetch } from "effect-retry/fetch"
import { withRetry } from "effect-retry/http"
import { instrument } from "effect-retry/otel"
import * as plain from "effect-retry/promise"
import { resume } from "effect-retry/stream"
import type { HttpClient, HttpClientError } from "effect/http"
import { typeOf } from "./exact.ts"

declare const op: Effect.Effect<number, "busy">
declare const options: RetryOptions<number, "busy">
declare const client: HttpClient.HttpClient

export const breaker = Breaker.make({ failures: { ratio: 0.5, of: 20 }, openFor: "10s" })
export const connecting = Breaker.connect({ key: "a", send: async (command) => command[0] })
declare const shared: Awaited<typeof connecting>
typeOf(breaker.state()).is<BreakerState>()
typeOf(shared.state()).is<Promise<BreakerState>>()

export const guarded = retry(op, { breaker })
typeOf(guarded).is<Effect.Effect<number, "busy" | CircuitOpen>>()
typeOf(op.pipe(retry({ breaker: shared }))).is<Effect.Effect<number, "busy" | CircuitOpen>>()
typeOf(Effect.catchTag(guarded, "CircuitOpen", () => Effect.succeed(0))).is<Effect.Effect<number, "busy">>()
typeOf(resume(() => Stream.fromEffect(op), { breaker })).is<Stream.Stream<number, "busy" | CircuitOpen>>()
typeOf(client.pipe(withRetry({ breaker }))).is<
  HttpClient.HttpClient.With<HttpClientError.HttpClientError | CircuitOpen>
>()

// Only giving up can meet it.
retry(op, {
  breaker,
  onRetry: ({ error }) => typeOf(error).is<"busy">(),
  onGiveUp: ({ error }) => typeOf(error).is<"busy" | CircuitOpen>()
})

const stored = retry(op, options)
typeOf(0 as unknown as Extract<Effect.Error<typeof stored>, CircuitOpen>).is<never>()
const polled = Try.poll(Effect.succeed(Try.stop(1)), { breaker })
typeOf(
  0 as unknown as Extract<Extract<Effect.Success<typeof polled>, { _tag: "Failure" }>["failure"], CircuitOpen>
).is<CircuitOpen>()

export const others = [
  retryP(async () => 1, { breaker }),
  plain.retry(() => 1, { breaker: shared }),
  createFetch({ breaker })("https://example.com", { retry: { breaker: shared } })
]

export const stops: Array<() => void> = [
  instrument(),
  observe((event) => event.type === "breaker" && typeOf(event.to).is<BreakerState>()),
  // @ts-expect-error An event holds no error.
  observe((event) => event.type === "retry" && event.error)
]

// @ts-expect-error Options are no Breaker.
void plain.retry(() => 1, { breaker: { failures: 5 } })
