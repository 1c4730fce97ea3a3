import { expect, it } from "vitest"
import { exec } from "../support/process.ts"

it("infers the public types, as the built declarations give them", async () => {
  const { stdout, code } = await exec("node_modules/.bin/tsc", ["-p", "test/types"])
  expect({ stdout, code }).toEqual({ stdout: "", code: 0 })
})
