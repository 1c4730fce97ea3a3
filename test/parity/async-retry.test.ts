import asyncRetry from "async-retry"
import { permanent, retry } from "effect-retry/promise"
import { expect, it } from "vitest"
import { boom } from "../support/entries.ts"
import { timeline } from "../support/peers.ts"
import { thrower, waitBounds } from "../support/timers.ts"

it("matches the real async-retry", async () => {
  const theirs = await timeline((fn) => asyncRetry(fn, { retries: 3, minTimeout: 10, randomize: false }))
  expect(await timeline((fn) => retry(fn, { attempts: 4, delay: 10, jitter: "none" }))).toEqual(theirs)
})

it("has bail in permanent", async () => {
  expect(await timeline(retry, thrower(permanent(boom)))).toEqual(
    await timeline(asyncRetry, (bail) => bail(boom))
  )
})

it("has randomize in a jitter of 1 to 2", async () => {
  const bounds = await waitBounds({ attempts: 3, delay: 1000, jitter: { min: 1, max: 2 } })
  expect(bounds).toEqual({ shortest: [1000, 2000], longest: [2000, 4000] })
})
