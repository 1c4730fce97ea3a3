import { name, part } from "./test/mutation/parts.mjs"

export default {
  mutate: part.source,
  plugins: ["@stryker-mutator/vitest-runner", "./test/mutation/runner.mjs"],
  testRunner: "vitest-warm",
  vitest: { configFile: "vitest.mutation.config.ts", related: false, pool: "forks" },
  // Stryker would read these with TypeScript's compiler API, which version 7 does not have.
  tsconfigFile: "none",
  disableTypeChecks: false,
  concurrency: 2,
  incremental: true,
  incrementalFile: `reports/${name}.json`,
  reporters: ["clear-text", "progress-append-only"],
  clearTextReporter: { reportTests: false, logTests: false },
  ignorePatterns: [".ci", ".scratch", "coverage"],
  thresholds: { high: 95, low: 95, break: 95 }
}
