// System servers on free loopback ports, for the tests that `npm test` leaves out.
import { spawn } from "node:child_process"
import { once } from "node:events"
import { connect } from "node:net"
import { onTestFinished, vi } from "vitest"
import { deadUrl } from "./servers.ts"

export const freePort = async () => Number(new URL(await deadUrl()).port)

/** Starts a server, waits until it accepts connections, and ends it with the test. */
export const startDaemon = async (command, args, port, options = {}) => {
  const child = spawn(command, args, { stdio: "ignore", ...options })
  await once(child, "spawn").catch((cause) => {
    throw new Error(`These tests need ${command} on the PATH.`, { cause })
  })
  const exited = once(child, "exit")
  const stop = () => (child.kill("SIGKILL"), exited)
  onTestFinished(stop)
  const accepts = async () => {
    const socket = connect(port, "127.0.0.1")
    await once(socket, "connect")
    socket.destroy()
  }
  await vi.waitFor(accepts, { timeout: 10_000, interval: 20 })
  return { child, stop }
}
