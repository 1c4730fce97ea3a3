// A healthy Redis must never be taken for gone. The timeouts are long, as a loaded machine can really hold Redis up.
import { setTimeout as sleep } from "node:timers/promises"
import { Effect, Fiber } from "effect"
import { retry } from "effect-retry/promise"
import { describe, expect, it, vi } from "vitest"
import { startRedis } from "../support/redis.ts"
import { burst, clients, connect, patiently, sum, totalOf, warnings } from "./fleet.ts"

const stall = (millis) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, millis)

describe.each(clients)("on %s", (_, open) => {
  it("gives 1,600 calls that fail at once on eight clients one reserve, for a round trip each", async () => {
    const { client, url } = await startRedis()
    const logged = warnings()
    const fleet = []
    for (let n = 0; n < 8; n++) fleet.push(await connect(await open(url), { window: "1 minute" }))
    const retries = await Promise.all(fleet.map(({ budget }) => burst(budget, 200)))
    expect([sum(retries), await totalOf(client, "s"), logged()]).toEqual([100, 100, []])
    for (const { send } of fleet) expect(send).toHaveBeenCalledOnce()
  })

  it.each([
    ["before the command is written", (send, hold) => (hold(), send())],
    ["while it is on its way", (send, hold) => [send(), hold()][0]],
    ["while the reply waits", (send, hold) => send().finally(hold)]
  ])("outlasts a stall of the event loop %s", async (_, withStall) => {
    const redis = await startRedis()
    const client = await open(redis.url)
    const logged = warnings()
    let stalls = 0
    const hold = () => stalls-- > 0 && stall(750)
    const distant = (command) => client.sendCommand(command).then((reply) => sleep(5, reply))
    const send = (command) => withStall(() => distant(command), hold)
    const { budget } = await connect(client, { reserve: 3, timeout: 500, send })
    stalls = 1
    expect([await burst(budget, 2), await burst(budget, 2)]).toEqual([2, 1])
    expect([await totalOf(redis.client, "s"), logged()]).toEqual([3, []])
  })
})

it("has one command under way, and gathers the withdrawals that come meanwhile", async () => {
  const { client } = await startRedis()
  const { budget, send } = await connect(client, { reserve: 30 })
  const gate = Promise.withResolvers()
  send.mockImplementationOnce((command) => gate.promise.then(() => client.sendCommand(command)))
  const bursts = []
  for (let n = 0; n < 20; n++) {
    bursts.push(burst(budget, 2))
    await sleep(2)
  }
  gate.resolve()
  expect([sum(await Promise.all(bursts)), send.mock.calls.length]).toEqual([30, 2])
})

it("pays nothing for a call that was interrupted in the queue, and answers the others before it closes", async () => {
  const { client } = await startRedis()
  const { budget } = await connect(client)
  const [first, second] = [0, 0].map((now) => Effect.runFork(budget.withdraw(now)))
  Effect.runFork(Fiber.interrupt(first))
  await budget.close()
  expect([second.pollUnsafe()?.value, await totalOf(client, "s")]).toEqual([true, 1])
})

it("lets calls in flight fund retries, at the ratio, until they fail", async () => {
  const { client } = await startRedis()
  const options = { reserve: 10, window: "1 minute" }
  const [slow, failing] = [await connect(client, options), await connect(client, options)]
  const outcome = Promise.withResolvers()
  const inFlight = Promise.allSettled(
    Array.from({ length: 100 }, () => retry(() => outcome.promise, { budget: slow.budget, delay: 0 }))
  )
  await vi.waitFor(async () => expect(await totalOf(client, "f")).toBe(100), patiently)
  expect(await burst(failing.budget, 200)).toBe(10 + 0.2 * 100)
  outcome.reject(new Error("down"))
  await inFlight
  expect([await totalOf(client, "f"), await totalOf(client, "s")]).toEqual([0, 30])
})
