// What the tests of the shared budget have in common.
import { retry } from "effect-retry/promise"
import { RedisBudget } from "effect-retry/redis"
import { Redis as IoRedis } from "ioredis"
import { createClient } from "redis"
import { onTestFinished, vi } from "vitest"
import { thrower } from "../support/timers.ts"

export const KEY = "effect-retry:budget:v1:{api}"
export const patiently = { timeout: 15_000 }

export const connect = async (client, options = {}) => {
  const send = vi.fn((command) => client.sendCommand(command))
  const budget = await RedisBudget.connect({ key: "api", timeout: 5000, send, ...options })
  onTestFinished(() => budget.close())
  send.mockClear()
  return { budget, send }
}

/** How many retries a call that always fails gets. */
export const retriesOf = async (budget) => {
  const fn = vi.fn(thrower(new Error("down")))
  await retry(fn, { budget, attempts: 500, delay: 0 }).catch(() => {})
  return fn.mock.calls.length - 1
}

export const succeed = async (budget, times) => {
  for (let n = 0; n < times; n++) await retry(() => n, { budget })
}

export const totalOf = async (client, kind) =>
  Object.entries(await client.hGetAll(KEY)).reduce(
    (sum, [field, count]) => sum + (field[0] === kind ? Number(count) : 0),
    0
  )

export const warnings = () => {
  const log = vi.spyOn(console, "error").mockImplementation(() => {})
  onTestFinished(() => log.mockRestore())
  return () => log.mock.calls.map((args) => args.join(" "))
}

/** How many retries this many calls get, when all are under way and fail at once. */
export const burst = async (budget, calls) => {
  let retries = 0
  const fail = async ({ attempt }) => {
    if (attempt > 1) retries++
    throw new Error("down")
  }
  await Promise.allSettled(
    Array.from({ length: calls }, () => retry(fail, { budget, attempts: 2, delay: 0 }))
  )
  return retries
}

/** Each opens a connection of its own, in the shape that `connect` takes. */
export const clients = Object.entries({
  "node-redis": async (url) => {
    const client = await createClient({ url, socket: { reconnectStrategy: 50 } })
      .on("error", () => {})
      .connect()
    onTestFinished(() => client.destroy())
    return client
  },
  ioredis: async (url) => {
    const client = new IoRedis(url, { retryStrategy: () => 50, maxRetriesPerRequest: null }).on(
      "error",
      () => {}
    )
    onTestFinished(() => client.disconnect())
    await client.ping()
    return { sendCommand: (command) => client.call(...command) }
  }
})

export const sum = (numbers) => numbers.reduce((total, number) => total + number, 0)
