// A PostgreSQL cluster of the test's own, on a free loopback port.
import { execFileSync } from "node:child_process"
import { once } from "node:events"
import { chownSync, globSync, mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import pg from "pg"
import { onTestFinished, vi } from "vitest"
import { freePort, startDaemon } from "./daemon.ts"

// Debian keeps the server's programs off the PATH.
const program = (name) => globSync(`/usr/lib/postgresql/*/bin/${name}`).at(-1) ?? name

/** PostgreSQL refuses to run as root. */
const owner = () => {
  const id = (flag) => Number(execFileSync("id", [flag, "nobody"]))
  return process.getuid() === 0 ? { uid: id("-u"), gid: id("-g") } : undefined
}

export const startPostgres = async (settings = {}) => {
  const [port, user] = [await freePort(), owner()]
  // Not in the checkout, which that user may be unable to enter.
  const cwd = mkdtempSync(join(tmpdir(), "effect-retry-postgres-"))
  onTestFinished(() => rmSync(cwd, { recursive: true, force: true, maxRetries: 5 }))
  if (user) chownSync(cwd, user.uid, user.gid)
  const options = { cwd, ...user }
  execFileSync(program("initdb"), ["-D", "data", "-U", "test", "-A", "trust", "--no-locale", "-N"], options)

  const url = `postgres://test@127.0.0.1:${port}/postgres`
  const connect = async (connectionString = url) => {
    const client = new pg.Client({ connectionString }).on("error", () => {})
    await client.connect()
    onTestFinished(() => client.end())
    return client
  }
  const all = { port, listen_addresses: "127.0.0.1", unix_socket_directories: "", fsync: "off", ...settings }
  const args = ["-D", "data", ...Object.entries(all).map(([name, value]) => `--${name}=${value}`)]

  let server
  const start = async () => {
    server = (await startDaemon(program("postgres"), args, port, options)).child
    // A killed server would leave its shared memory behind.
    onTestFinished(stop)
    await vi.waitFor(async () => (await connect()).end(), { timeout: 20_000, interval: 20 })
  }
  /** A fast shutdown, as for a restart: it ends every session. */
  const stop = async () => {
    if (server.exitCode === null && server.kill("SIGINT")) await once(server, "exit")
  }
  await start()
  return { url, port, connect, start, stop }
}
