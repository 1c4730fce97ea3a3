import { createClient } from "redis"
import { expect, onTestFinished, vi } from "vitest"
import { freePort, startDaemon } from "./daemon.ts"
import { scratchFolder } from "./process.ts"

export const startRedis = async (extra = []) => {
  const port = await freePort()
  const args = [
    "--port",
    String(port),
    "--bind",
    "127.0.0.1",
    "--save",
    "",
    "--dir",
    scratchFolder(),
    ...extra
  ]
  const start = () => startDaemon("redis-server", args, port)
  const daemon = await start()
  const url = `redis://127.0.0.1:${port}`
  const client = await createClient({ url, socket: { reconnectStrategy: 50 } })
    .on("error", () => {})
    .connect()
  onTestFinished(() => client.destroy())
  return { ...daemon, restart: start, url, port, client }
}

/** Three masters, each with a third of the slots. */
export const startCluster = async () => {
  const nodes = []
  for (const [first, last] of [
    [0, 5460],
    [5461, 10_922],
    [10_923, 16_383]
  ]) {
    const bus = await freePort()
    const node = await startRedis(["--cluster-enabled", "yes", "--cluster-port", String(bus)])
    const cluster = (...args) => node.client.sendCommand(["CLUSTER", ...args.map(String)])
    await cluster("ADDSLOTSRANGE", first, last)
    await cluster("SET-CONFIG-EPOCH", nodes.length + 1)
    for (const other of nodes) await cluster("MEET", "127.0.0.1", other.port, other.bus)
    nodes.push({ ...node, bus })
  }
  for (const { client } of nodes)
    await vi.waitFor(async () => expect(await client.clusterInfo()).toContain("cluster_state:ok"), 30_000)
  return { nodes, url: nodes[0].url }
}

/** The server that a program from the docs expects at REDIS_URL. */
export const redisUrlFor = async ({ code }) =>
  (await (code.includes("createCluster") ? startCluster() : startRedis())).url
