import { spawn } from "node:child_process"
import { once } from "node:events"
import { expect, it, onTestFinished, vi } from "vitest"
import { exec, root } from "../support/process.ts"
import { startRedis } from "../support/redis.ts"

it("retries a job after its worker was killed in the wait", async () => {
  const { url, client } = await startRedis()
  const env = { ...process.env, REDIS_URL: url }
  const worker = spawn(process.execPath, ["examples/durable-queue.ts", "offer"], { cwd: root, env })
  onTestFinished(() => void worker.kill("SIGKILL"))
  let output = ""
  worker.stdout.on("data", (chunk) => (output += chunk))
  await vi.waitFor(() => expect(output).toContain("attempt 1 failed"), { timeout: 20_000, interval: 10 })
  worker.kill("SIGKILL")
  await once(worker, "exit")
  expect([output.includes("attempt 2"), (await client.keys("*")).length > 0]).toEqual([false, true])

  const second = await exec(process.execPath, ["examples/durable-queue.ts"], { env })
  expect(second).toEqual({ code: 0, stdout: "attempt 2 sent the invoice\n", stderr: "" })
})
