import { once } from "node:events"
import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import { expect, it, jest } from "@jest/globals"
import { createFetch } from "effect-retry/fetch"
import { retry } from "effect-retry/promise"
import { flaky } from "effect-retry/testing"

it("loads every entry", () => {
  for (const path of Object.keys(require("effect-retry/package.json").exports))
    expect(Object.keys(require(`effect-retry${path.slice(1)}`))).not.toEqual([])
})

// Jest runs tests in a realm of their own, where Node's errors are no instances of Error.
it("retries a dropped connection", async () => {
  let requests = 0
  const server = createServer((req, res) => (++requests < 3 ? req.socket.destroy() : res.end("done")))
  await once(server.listen(0, "127.0.0.1"), "listening")
  try {
    const response = await createFetch({ delay: 1 })(
      `http://127.0.0.1:${(server.address() as AddressInfo).port}`
    )
    expect(await response.text()).toBe("done")
  } finally {
    server.close()
  }
})

it("follows fake timers", async () => {
  jest.useFakeTimers()
  const load = flaky(async () => "report", { failures: Infinity })
  const failure = retry(load, { attempts: 99, backoff: ["1 minute"], deadline: "5 minutes" }).catch(
    (error: Error) => error.message
  )
  await jest.runAllTimersAsync()
  expect([await failure, load.calls]).toEqual(["Scripted failure 5", 5])
})
