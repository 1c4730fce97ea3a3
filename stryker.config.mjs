// MUTATE picks a part. Each part runs only its own tests, which keeps a run to minutes and not hours.
const parts = {
  core: [
    "src/{options,limits,policy}/*.ts",
    "src/errors/{causes,exhausted,permanent}.ts",
    "src/run/{attempt,hedging,loop,plan}.ts"
  ],
  http: [
    "src/classify/{headers,hints,http,network}.ts",
    "src/http/{bodies,exchange,hop-watch,message,network,options,origins,proof,ranges}.ts"
  ]
}
const part = process.env.MUTATE

export default {
  mutate: parts[part],
  testRunner: "vitest",
  vitest: { configFile: "vitest.mutation.config.ts", related: false, pool: "forks" },
  // Stryker would read these with TypeScript's compiler API, which version 7 does not have.
  tsconfigFile: "none",
  disableTypeChecks: false,
  concurrency: 2,
  incremental: true,
  incrementalFile: `reports/${part}.json`,
  reporters: ["clear-text", "progress-append-only"],
  clearTextReporter: { reportTests: false, logTests: false },
  ignorePatterns: [".ci", ".scratch", "coverage"],
  thresholds: { break: 90 }
}
