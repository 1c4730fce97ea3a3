// A library that builds on ours exports such values. Installed as a package, with `declaration`, their types
// must be ones that it can name.
import { Data, Effect, Stream } from "effect"
import { Budget, policies, retry, type RetryOptions, Trap, Try, type Unwrapped } from "effect-retry"
import { createFetch } from "effect-retry/fetch"
import { guardEffect, withRetry } from "effect-retry/http"
import { onInterrupt, tempDir } from "effect-retry/node"
import { poll, retryable, retrying, trial, Try as PlainTry } from "effect-retry/promise"
import { guardNode } from "effect-retry/server"
import { explain, scenarios, simulate } from "effect-retry/simulation"
import { resume, retryStart } from "effect-retry/stream"
import { flaky, instant } from "effect-retry/testing"

class Busy extends Data.TaggedError("Busy") {}
class Denied extends Data.TaggedError("Denied") {}
declare const op: Effect.Effect<number, Busy | Denied>

export const calls = [
  retry(op),
  retry(op, policies.quick),
  op.pipe(retry({ attemptTimeout: 2, until: () => true }))
] as const
export const retriers = [retry(policies.quick), retry({ deadline: 5 }), Try.retry({ attempts: 2 })] as const
export const inferred = <A, E, R>(op: Effect.Effect<A, E, R>) => retry(op, { attemptTimeout: 5 })
export const annotated = <A, E, R>(op: Effect.Effect<A, E, R>): Effect.Effect<A, Unwrapped<E>, R> =>
  retry(op, { attempts: 2 })
export const configurable = <A, E, R>(op: Effect.Effect<A, E, R>, options: RetryOptions<A, E>) =>
  retry(op, options)
export const tries = [
  Try.succeed(1),
  Try.run(() => 1),
  Try.retry(op),
  Try.poll(Effect.map(op, Try.stop))
] as const
export const traps = [Trap.make({ only: "Busy" }), Trap.passes(op), Trap.suppress(() => 1)] as const
export const shared = [
  policies.make({ deadline: 5, budget: Budget.make() }),
  policies.combine(policies.quick)
] as const
export const plain = [
  PlainTry.retry(() => 1),
  poll(() => PlainTry.stop(1)),
  retryable(() => 1),
  retrying(),
  trial()
] as const
export const http = [createFetch(), withRetry({ attemptTimeout: 5 }), guardEffect(), guardNode()] as const
export const stream = resume(() => Stream.fromEffect(op), { deadline: 5 })
export const start = retryStart(Stream.fromEffect(op), { idleTimeout: 5 })
export const kit = [flaky(op, { failures: 1 }), flaky(() => 1, {}), instant(op)] as const
export const simulated = [
  explain({}),
  simulate({ policy: {}, scenario: scenarios.blip() }).series[0]
] as const
export const script = [tempDir(), onInterrupt("error"), op.pipe(onInterrupt("suppress"))] as const
