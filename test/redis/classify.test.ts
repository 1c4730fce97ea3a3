import { classify } from "effect-retry"
import { Redis } from "ioredis"
import { createClient } from "redis"
import { describe, expect, it, onTestFinished, vi } from "vitest"
import { freePort } from "../support/daemon.ts"
import { startRedis } from "../support/redis.ts"
import { attemptsFor, failureOf } from "../support/failures.ts"

const ioredis = (url, options = {}) => {
  const client = new Redis(url, { maxRetriesPerRequest: 0, ...options }).on("error", () => {})
  onTestFinished(() => client.disconnect())
  return (...command) => client.call(...command)
}

const nodeRedis = async (url) => {
  const client = await createClient({ url })
    .on("error", () => {})
    .connect()
  onTestFinished(() => client.destroy())
  return (...command) => client.sendCommand(command)
}

const kindOf = async (call) => classify(await failureOf(call)).kind

describe.each([
  ["ioredis", ioredis],
  ["ioredis that never reconnects", (url) => ioredis(url, { retryStrategy: null })],
  ["node-redis", nodeRedis]
])("%s", (_, connect) => {
  it("a key of the wrong type is permanent", async () => {
    const send = await connect((await startRedis()).url)
    await send("SET", "key", "text")
    expect(await kindOf(() => send("LPOP", "key"))).toBe("permanent")
    expect(await attemptsFor(() => send("LPOP", "key"))).toBe(1)
  })

  it("a write that no replica can take is unapplied", async () => {
    const send = await connect((await startRedis(["--min-replicas-to-write", "1"])).url)
    expect(await kindOf(() => send("INCR", "key"))).toBe("unapplied")
    expect(await attemptsFor(() => send("INCR", "key"))).toBe(4)
  })

  it("a cluster that is down is unapplied", async () => {
    const send = await connect(
      (await startRedis(["--cluster-enabled", "yes", "--cluster-port", String(await freePort())])).url
    )
    expect(await kindOf(() => send("INCR", "key"))).toBe("unapplied")
  })

  it("a command that loses its connection is uncertain", async () => {
    const { url, client } = await startRedis()
    const send = await connect(url)
    const id = String(await send("CLIENT", "ID"))
    const kind = kindOf(() => send("BLPOP", "list", "0"))
    await vi.waitFor(async () => expect(await client.info("clients")).toContain("blocked_clients:1"), 10_000)
    await client.sendCommand(["CLIENT", "KILL", "ID", id])
    expect(await kind).toBe("uncertain")
  })
})
