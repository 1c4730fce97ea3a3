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
