import { Effect } from "effect"
import { policies, retry } from "effect-retry"

let calls = 0
const op = Effect.suspend(() => (++calls % 3 ? Effect.fail("busy") : Effect.succeed(calls)))

// A policy is an ordinary Schedule.
console.log(await Effect.runPromise(Effect.retry(op, policies.exponentialJitter))) // => 3

// retry adds timeouts, hedging and hooks.
const guarded = op.pipe(retry({ attempts: 5, attemptTimeout: "2 seconds", deadline: "10 seconds" }))
console.log(await Effect.runPromise(guarded)) // => 6
