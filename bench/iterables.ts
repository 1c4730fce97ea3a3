// What an element costs through resume and retryStart, and whether a long stream holds on to memory.
import { getEventListeners } from "node:events"
import { setImmediate } from "node:timers/promises"
import { resume, retryStart } from "effect-retry/promise"
import { resume as resumeStream } from "effect-retry/stream"
import * as Stream from "effect/Stream"
import { check, collectGarbage, interleave, mapValues, pairedRatio, printTable } from "./measure.ts"

const [TIMED, ELEMENTS, PORTION] = [1_000_000, 10_000_000, 1000]

type Patience = { idleTimeout: "1 minute"; delay: number; onRetry: () => void }

const { signal } = new AbortController()
const guarded = { signal, idleTimeout: "1 minute" } as const

async function* count(after: number, end: number, breaksAt = Infinity): AsyncGenerator<number> {
  for (let n = after + 1; n <= end; n++) {
    if (n > breaksAt) throw new Error("broken")
    yield n
  }
}

async function* passThrough(source: AsyncIterable<number>): AsyncGenerator<number> {
  for await (const element of source) yield element
}

const BARE = "a pass-through generator"
const streams: Record<string, () => AsyncIterable<number>> = {
  [BARE]: () => passThrough(count(0, TIMED)),
  resume: () => resume((last = 0) => count(last, TIMED)),
  retryStart: () => retryStart(() => count(0, TIMED)),
  "resume, a signal and idleTimeout": () => resume((last = 0) => count(last, TIMED), guarded)
}

// Long streams, since the collection before each discards compiled code, and this is the cost of an element alone.
const times = await interleave(
  9,
  mapValues(streams, (stream) => async () => {
    const start = process.cpuUsage()
    let last = 0
    for await (last of stream());
    if (last !== TIMED) throw new Error(`Ended at ${last}`)
    const { user, system } = process.cpuUsage(start)
    return ((user + system) * 1000) / TIMED
  })
)
printTable("An element", "ns of CPU", times, BARE)
for (const name of Object.keys(streams).slice(1))
  check(`${name}, as a ratio`, pairedRatio(times, name, BARE), "at most", 1.5)

/** Reads a stream that breaks after every thousand elements. */
const endure = async (name: string, read: (options: Patience) => AsyncIterable<number>): Promise<void> => {
  const heaps: Array<number> = []
  let [expected, reopenings] = [0, 0]
  for await (const element of read({ idleTimeout: "1 minute", delay: 0, onRetry: () => reopenings++ })) {
    if (element !== ++expected) throw new Error(`Got ${element} for ${expected}`)
    if (element % (ELEMENTS / 10) > 0) continue
    await setImmediate()
    collectGarbage()
    heaps.push(process.memoryUsage().heapUsed / 1e6)
  }
  console.log(`\n${name}: ${expected} elements in order, and ${reopenings} reopenings`)
  console.log(`  heap in MB after each million: ${heaps.map((heap) => heap.toFixed(1)).join(" ")}`)
  check("growth from the first to the last, in MB", heaps.at(-1)! - heaps[0]!, "at most", 1)
}

await endure("An async iterable", (options) =>
  resume<number>((last = 0) => count(last, ELEMENTS + 1, last + PORTION), { ...options, signal })
)

const portionAfter = (last = 0): Stream.Stream<number, Error> =>
  last === ELEMENTS
    ? Stream.make(last + 1)
    : Stream.concat(
        Stream.range(last + 1, last + PORTION),
        Stream.failSync(() => new Error("broken"))
      )
await endure("A Stream", (options) => Stream.toAsyncIterable(resumeStream(portionAfter, options)))

const timers = process.getActiveResourcesInfo().filter((kind) => kind === "Timeout")
check("timers and listeners left", timers.length + getEventListeners(signal, "abort").length, "at most", 0)
