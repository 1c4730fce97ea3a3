// Many calls at once on a TestClock. Its own `adjust` yields to the event loop for every sleeper, which is
// too slow for 100,000 calls, so this steps a bare Clock by whole milliseconds.
import { Clock, Context, Duration, Effect, Random } from "effect"

export const traffic = ({ perSecond, seconds, call, seed = 1 }) => {
  let now = 0
  const sleepers = new Map()
  let sleeping = 0
  const clock = {
    currentTimeMillisUnsafe: () => now,
    monotonicTimeNanosUnsafe: () => BigInt(now) * 1_000_000n,
    sleep: (duration) =>
      Effect.callback((resume) => {
        const due = now + Math.ceil(Duration.toMillis(duration))
        if (due === now) return resume(Effect.void)
        sleeping++
        if (!sleepers.has(due)) sleepers.set(due, [])
        sleepers.get(due).push(() => resume(Effect.void))
      })
  }
  const random = Effect.runSync(Random.Random.pipe(Random.withSeed(seed)))
  const fork = Effect.runForkWith(Context.make(Clock.Clock, clock).pipe(Context.add(Random.Random, random)))
  const calls = []
  for (; now < seconds * 1000 || sleeping > 0; now++) {
    for (const wake of sleepers.get(now) ?? []) {
      sleeping--
      wake()
    }
    sleepers.delete(now)
    if (now >= seconds * 1000 || now % (1000 / perSecond) !== 0) continue
    const record = { start: now, end: NaN, requests: [], ok: false }
    calls.push(record)
    const request = Effect.sync(() => (record.requests.push(now), now))
    fork(call(request, random)).addObserver((exit) =>
      Object.assign(record, { end: now, ok: exit._tag === "Success" })
    )
  }
  return calls
}

export const requestsPerCall = (calls) =>
  calls.reduce((sum, call) => sum + call.requests.length, 0) / calls.length

export const startedIn = (calls, from, to) => calls.filter((call) => call.start >= from && call.start < to)

export const successRate = (calls) => calls.filter((call) => call.ok).length / calls.length
