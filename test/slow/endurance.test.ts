import { expect, it } from "vitest"
import { runScript } from "../support/process.ts"

it.concurrent.each([
  ["Effect.retry", "Effect.runPromise(Effect.retry(Effect.try({ try: fn, catch: (e) => e }), policy))"],
  ["retry", "Effect.runPromise(retry(Effect.try({ try: fn, catch: (e) => e }), policy))"],
  ["retryP", "Effect.runPromise(retryP(fn, policy))"],
  ["/promise", "retryPromise(fn, policy)"]
])(
  "takes 1,000,000 failures of 10 KB in flat memory, while timers fire, under %s",
  { timeout: 180_000 },
  async (_, call) => {
    const { stdout, stderr } = await runScript(
      `
      import * as Effect from "effect/Effect"
      import { policies, retry, retryP } from "effect-retry"
      import { retry as retryPromise } from "effect-retry/promise"
      const policy = policies.make({ attempts: Infinity, delay: 0 })
      const heap = () => (gc(), process.memoryUsage().heapUsed)
      let calls = 0, ticks = 0, early, late
      const timer = setInterval(() => ticks++, 1)
      const fn = () => {
        if (++calls === 10_000) early = heap()
        if (calls <= 1_000_000) throw { payload: new Array(1280).fill(calls + 0.5) }
        late = heap()
      }
      await ${call}
      clearInterval(timer)
      console.log(JSON.stringify({ calls, ticks, growth: late - early }))`,
      { timeout: 170_000 }
    )
    expect(stderr).toBe("")
    const { calls, ticks, growth } = JSON.parse(stdout)
    expect(calls).toBe(1_000_001)
    expect(ticks).toBeGreaterThan(10)
    expect(growth).toBeLessThan(2_000_000)
  }
)
