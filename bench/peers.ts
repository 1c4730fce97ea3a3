// Every library set up for the same work: 4 attempts, a fixed wait, no jitter.
import asyncRetry from "async-retry"
import * as cockatiel from "cockatiel"
import { policies } from "effect-retry"
import { retry } from "effect-retry/promise"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { backOff } from "exponential-backoff"
import pRetry from "p-retry"

export type Retrier = (fn: () => Promise<unknown>) => Promise<unknown>

export const peers = (delay: number): Record<string, Retrier> => {
  const policy = policies.make({ attempts: 4, backoff: "constant", delay })
  const bird = cockatiel.retry(cockatiel.handleAll, {
    maxAttempts: 3,
    backoff: new cockatiel.ConstantBackoff(delay)
  })
  const schedule = Schedule.max([Schedule.spaced(delay), Schedule.recurs(3)])
  return {
    "effect-retry, ready policy": (fn) => retry(fn, policy),
    "effect-retry, inline options": (fn) => retry(fn, { attempts: 4, backoff: "constant", delay }),
    cockatiel: (fn) => bird.execute(fn),
    "p-retry": (fn) => pRetry(fn, { retries: 3, factor: 1, minTimeout: delay }),
    "async-retry": (fn) => asyncRetry(fn, { retries: 3, factor: 1, minTimeout: delay, randomize: false }),
    "exponential-backoff": (fn) => backOff(fn, { numOfAttempts: 4, timeMultiple: 1, startingDelay: delay }),
    "Effect.retry + runPromise": (fn) =>
      Effect.runPromise(Effect.retry(Effect.tryPromise({ try: fn, catch: (error) => error }), schedule))
  }
}
