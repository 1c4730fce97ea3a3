import { defineConfig } from "vitest/config"
import base from "./vitest.config.ts"

// Tests that run the built package in another process cannot see a mutant, so they are left out.
export default defineConfig({
  resolve: base.resolve,
  test: {
    include: ["test/{policy,errors,run,http,server,stream,testing}/*.test.ts", "test/facade/trial.test.ts"],
    exclude: ["test/run/endurance.test.ts"],
    testTimeout: 10_000,
    execArgv: ["--expose-gc"]
  }
})
