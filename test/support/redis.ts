import { createClient } from "redis"
import { onTestFinished } from "vitest"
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
