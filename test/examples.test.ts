import { expect, it } from "vitest"
import { exec } from "./support/process.ts"

const run = async (name, env = {}) => {
  const { code, stdout, stderr } = await exec(process.execPath, [`examples/${name}.ts`], {
    env: { ...process.env, ...env }
  })
  expect([code, stderr]).toEqual([0, ""])
  return stdout
}

it("runs the demo to its end", async () => {
  expect((await run("demo")).match(/(result|error|reason): .*/g)).toEqual([
    "result: hello",
    "result: hello",
    "reason: permanent",
    "error: HTTP 403",
    "reason: attempts",
    "error: HTTP 503",
    "result: hello",
    "reason: permanent",
    "error: fetch failed"
  ])
})

it("shows the storm, and the guard", async () => {
  const rows = (await run("storm")).split("\n").filter((line) => line.includes("the guard"))
  expect(rows.map((row) => row.match(/\d+/g).map(Number))).toEqual([
    [4, 16, 64],
    [1, 1, 4]
  ])
})

it("runs a bulk job with and without a Throttle, in plain lines", async () => {
  const output = await run("bulk", { CALLS: "200" })
  const [without, throttled] = output.split("\n").filter((line) => line.includes("│ createFetch"))
  expect(output).toMatch(/With a Throttle:\n  40 of 200 done, 0 lost[^]*200 of 200 done, 0 lost/)
  expect(without).toMatch(/│ \d+ +│ \d{3} +│ [\d.]+ +│/)
  expect(throttled).toMatch(/│ 0 +│ 2\d\d +│ [\d.]+ +│/)
})

it("reads settings", async () => {
  expect(await run("settings", { PAY_ATTEMPTS: "2", PAY_DELAY: "1.5s" })).toMatch(
    /^{"attempts":2,"delay":1500}\n.*\n.*1\.5 s\n/
  )
})

it("exports telemetry", async () => {
  const output = await run("telemetry")
  for (const line of [
    `retry_retries_total{policy="payments"} 2`,
    "/v1/traces: payments attempt",
    "/v1/logs: attempt 1 failed",
    "/v1/metrics: retry_"
  ]) {
    expect(output).toContain(line)
  }
})
