import { Config, ConfigProvider, Effect, Schema } from "effect"
import { policyConfig, policyFromEnv, PolicySchema } from "effect-retry/config"
import { describe, expect, it, onTestFinished, vi } from "vitest"

const encode = Schema.encodeSync(PolicySchema)
const parse = (config, provider) => encode(Effect.runSync(config.parse(provider)))

describe.each([
  ["policyFromEnv", (prefix, env) => encode(policyFromEnv(prefix, env))],
  ["policyConfig", (prefix, env) => parse(policyConfig(prefix), ConfigProvider.fromEnvRecord(env))]
])("%s", (_, read) => {
  it("reads variables as people type them, and leaves others alone", () => {
    const env = {
      PAY: "x",
      PAY_PRESET: "Standard\r",
      PAY_ATTEMPTS: " 5 ",
      PAY_DELAY: "250ms",
      PAY_DELAY_UNIT: "other",
      PAY_max_delay: "1m 30s",
      PAY_MAX_RETRY_AFTER: "PT2S",
      PAY_DEADLINE: "",
      PAY_JITTER_MIN: "0",
      PAY_JITTER_MAX: "2",
      PAY_BUDGET: "on",
      PAY_BUDGET_FUNDED_BY: "calls",
      PAY_API_KEY: "secret",
      PAYMENT_FACTOR: "3",
      PAYFACTOR: "3",
      PAY_EU_FACTOR: "3"
    }
    for (const prefix of ["PAY", "PAY_", "pay"]) {
      expect(read(prefix, env)).toEqual({
        attempts: 5,
        delay: 250,
        maxDelay: 90_000,
        maxRetryAfter: 2000,
        jitter: { min: 0, max: 2 },
        budget: { ratio: 0.2, reserve: 100, window: 10_000, fundedBy: "calls" }
      })
    }
    expect([read("PAY_EU", env), read("OTHER", env)]).toEqual([{ factor: 3 }, {}])
  })

  it("names every bad variable", () => {
    expect(() => read("PAY", { PAY_DELAY: "1,500", PAY_ATTEMPTS: "many" })).toThrow(
      /PAY_DELAY must .*"1,500"\); PAY_ATTEMPTS must .*"many"\)/
    )
    expect(() => read("PAY", { PAY_DELAY: "1", pay_delay: "2" })).toThrow("pay_delay contradicts PAY_DELAY")
    for (const prefix of ["", "_", undefined]) expect(() => read(prefix, {})).toThrow("prefix must be")
  })
})

it("reads process.env by default, and a name after a byte-order mark", () => {
  onTestFinished(() => void vi.unstubAllEnvs())
  vi.stubEnv("PAY_ATTEMPTS", "7")
  expect([encode(policyFromEnv("PAY")), encode(policyFromEnv("PAY", { "\uFEFFPAY_FACTOR": "3" }))]).toEqual([
    { attempts: 7 },
    { factor: 3 }
  ])
  expect(() => policyFromEnv("PAY", "A=1")).toThrow("env must be an object")
})

it("is a Config like any other: nested, on any provider, and failing with ConfigError", () => {
  const tree = ConfigProvider.fromUnknown({
    app: { pay: { maxDelay: 2000, backoff: [1, "2s"], jitter: { min: 0, max: 1 }, urls: [{}] } }
  })
  expect(parse(Config.nested(policyConfig("pay"), "app"), tree)).toEqual({
    maxDelay: 2000,
    backoff: [1, 2000],
    jitter: { min: 0, max: 1 }
  })
  const bad = ConfigProvider.fromEnvRecord({ PAY_FACTOR: "0" })
  expect(
    Effect.runSync(Effect.flip(Config.withDefault(policyConfig("PAY"), "default").parse(bad)))._tag
  ).toBe("ConfigError")
  const broken = ConfigProvider.make(() =>
    Effect.fail(new ConfigProvider.SourceError({ message: "vault is sealed" }))
  )
  expect(Effect.runSync(Effect.flip(policyConfig("PAY").parse(broken))).message).toContain("vault is sealed")
})
