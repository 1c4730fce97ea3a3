import * as cockatiel from "cockatiel"
import { retry } from "effect-retry/promise"
import { expect, it } from "vitest"
import { timeline } from "../support/peers.ts"

const through = (handler, options) => (fn) => cockatiel.retry(handler, options).execute(fn)

it.each([
  [new cockatiel.ConstantBackoff(50), { backoff: "constant", delay: 50 }],
  [new cockatiel.IterableBackoff([10, 30]), { backoff: [10, 30] }],
  [new cockatiel.DelegateBackoff(({ attempt }) => attempt * 7), { backoff: ({ attempt }) => attempt * 7 }]
])("matches the real cockatiel, whose maxAttempts counts retries: %#", async (backoff, ours) => {
  const theirs = await timeline(through(cockatiel.handleAll, { maxAttempts: 3, backoff }))
  expect(await timeline((fn) => retry(fn, { attempts: 4, ...ours }))).toEqual(theirs)
})

it("has handleType in retryIf, and handleWhenResult in until", async () => {
  const retryIf = (error) => error instanceof RangeError
  expect(await timeline((fn) => retry(fn, { retryIf }))).toEqual(
    await timeline(through(cockatiel.handleType(RangeError), { maxAttempts: 3 }))
  )
  const options = { maxAttempts: 3, backoff: new cockatiel.ConstantBackoff(5) }
  const theirs = await timeline(
    through(
      cockatiel.handleWhenResult((now) => now < 10),
      options
    ),
    () => Date.now()
  )
  expect(
    await timeline(
      (fn) => retry(fn, { backoff: [5], until: (now) => now >= 10 }),
      () => Date.now()
    )
  ).toEqual(theirs)
})
