import { permanent, retry } from "effect-retry/promise"
import pRetry, { AbortError } from "p-retry"
import { expect, it } from "vitest"
import { boom } from "../support/entries.ts"
import { timeline } from "../support/peers.ts"
import { thrower } from "../support/timers.ts"

it.each([
  [{}, { attempts: 11, delay: 1000, jitter: "none", maxDelay: Infinity }],
  [
    { retries: 4, minTimeout: 10, factor: 3, maxTimeout: 100 },
    { attempts: 5, delay: 10, factor: 3, maxDelay: 100, jitter: "none" }
  ],
  [
    { shouldRetry: ({ attemptNumber }) => attemptNumber < 2 },
    { retryIf: (_, { attempt }) => attempt < 2, backoff: [1000] }
  ]
])("matches the real p-retry with %j", async (theirs, ours) => {
  expect(await timeline((fn) => retry(fn, ours))).toEqual(await timeline((fn) => pRetry(fn, theirs)))
})

it("has AbortError in permanent", async () => {
  expect(await timeline(retry, thrower(permanent(boom)))).toEqual(
    await timeline(pRetry, thrower(new AbortError(boom)))
  )
})
