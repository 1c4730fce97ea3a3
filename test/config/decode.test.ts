import { Duration } from "effect"
import { InvalidPolicy, policies } from "effect-retry"
import { decodePolicy } from "effect-retry/config"
import { expect, it } from "vitest"
import { encodePolicy } from "../../src/config/encode.ts"
import { definitionOf } from "../../src/policy/plan.ts"
import { boom, entries, fail } from "../support/entries.ts"

const read = (settings) => encodePolicy(decodePolicy(settings))
const problems = (settings) => {
  try {
    return read(settings)
  } catch (error) {
    expect(error).toBeInstanceOf(InvalidPolicy)
    return error.problems.map(({ field, advice }) => `${field} ${advice}`)
  }
}
const budget = { ratio: 0.2, reserve: 100, window: 10_000, fundedBy: "successes" }

it("gives a Policy that runs, from a preset and overrides", async () => {
  const policy = decodePolicy({ preset: "Quick", attempts: "3", jitter: "NONE" })
  expect((await entries["Effect.retry"](policy, [fail(boom)])).waits).toEqual([50, 75])
  expect(read({ preset: "equal_jitter" })).toEqual(definitionOf(policies.equalJitter).options)
  expect(read({})).toEqual({})
})

it.each([
  [
    1500,
    [
      1500,
      "1500",
      " 1500\r",
      "\uFEFF1500",
      `"1500"`,
      "'1.5s'",
      "1500ms",
      "1.5 s",
      "1.500 s",
      "1\u00A0s 500\u00A0ms",
      "PT1.5S",
      Duration.millis(1500),
      { seconds: 1.5 }
    ]
  ],
  [
    250,
    [
      "250ms",
      "250 MS",
      "250 millis",
      "250 msec",
      "250 Milliseconds",
      ".25s",
      "250000 micros",
      "250000µs",
      "250000000ns"
    ]
  ],
  [90_000, ["1.5 Minutes", "1m 30s", "1m30s", "1 min 30 sec", "90 seconds", "pt1m30s", "1.5M"]],
  [93_600_000, ["1d 2h", "26 hrs", "P1DT2H", "1 day 2 hours"]],
  [1_209_600_000, ["2w", "2 weeks", "P2W"]],
  [1100, ["1.1s"]],
  [0, [0, "0", "0s", "PT0S"]],
  [0.125, ["0.125"]]
])("reads each way to write %d ms", (delay, spellings) => {
  for (const typed of spellings) expect([typed, read({ delay: typed })]).toEqual([typed, { delay }])
})

it.each([
  "1,500",
  "1,5s",
  "1.500",
  "1.500ms",
  "1 500",
  "1_500",
  "-1",
  "1e3",
  "0x10",
  "1m 30",
  "30s 1m",
  "1s 1s",
  "s",
  "2 fortnights",
  "P1M",
  "P1Y",
  "P",
  "PT",
  "P1DT",
  "PT1.2.3S",
  "1:30",
  "never",
  "Infinity",
  `${"0".repeat(1000)}1`,
  true,
  [],
  {}
])("refuses the duration %j", (delay) =>
  expect(problems({ delay })).toEqual([
    expect.stringMatching(/^delay must be a finite duration from 0, such as 1500/)
  ])
)

it.each(["maxDelay", "max_delay", "max-delay", "MAX_DELAY", "Max Delay", " maxdelay\r"])(
  "reads the key %j",
  (key) => {
    expect(read({ [key]: "2s" })).toEqual({ maxDelay: 2000 })
  }
)

it.each([
  [
    { attempts: "unlimited", maxDelay: "None", deadline: "INF" },
    { attempts: "Infinity", maxDelay: "Infinity", deadline: "Infinity" }
  ],
  [{ $schema: "./retry.json", attempts: "", delay: null, factor: undefined, name: "  " }, {}],
  [
    { attempts: "3.0", factor: "1.125", name: 404 },
    { attempts: 3, factor: 1.125, name: "404" }
  ],
  [{ backoff: " Fibonacci" }, { backoff: "fibonacci" }],
  [{ backoff: "100ms, 1s;5s" }, { backoff: [100, 1000, 5000] }],
  [{ backoff: `[100,"2s"]` }, { backoff: [100, 2000] }],
  [{ backoff: [1, " 2s "] }, { backoff: [1, 2000] }],
  ...["0.5-1", "0.5 .. 1", "0.5 to 1", { MIN: "0.5", max: 1 }, `{"min":0.5,"max":1}`].map((jitter) => [
    { jitter },
    { jitter: { min: 0.5, max: 1 } }
  ]),
  ...[false, "off", " OFF", "false", "no", 0, "0"].map((jitter) => [{ jitter }, { jitter: "none" }]),
  [{ log: "off" }, { log: false }],
  ...[true, "On", 1, {}].map((on) => [{ budget: on }, { budget }]),
  [{ budget: "off", budget_ratio: 0.5 }, {}],
  [
    { budget: { Funded_By: "CALLS", window: "1m", reserve: "5" } },
    { budget: { ...budget, fundedBy: "calls", window: 60_000, reserve: 5 } }
  ],
  [{ budget_ratio: "0.5" }, { budget: { ...budget, ratio: 0.5 } }],
  [{ maxDelay: "1s", max_delay: 1000 }, { maxDelay: 1000 }]
])("reads %j", (settings, expected) => expect(read(settings)).toEqual(expected))

it.each([
  [{ attempts: "1.000" }, "attempts must be a whole number"],
  [{ factor: "1,5" }, "with a point for decimals"],
  [{ preset: "make" }, "preset must be one of"],
  [{ preset: 1 }, "preset must be one of"],
  [{ backoff: "100,200" }, "backoff must be one of"],
  [{ backoff: "2" }, "backoff must be one of"],
  [{ timeout: "2s" }, "use deadline"],
  [{ backoff: () => 1 }, "backoff must be one of"],
  ...[true, "on", "0.5", "0-1-2", "1-0.5", {}, "{broken"].map((jitter) => [
    { jitter },
    "jitter must be one of"
  ]),
  [{ jitter: { min: 1 } }, "jitter.min needs both a min and a max"],
  [{ jitter_max: 1 }, "jitter_max needs both a min and a max"],
  [{ jitter: { min: 2, max: 1 } }, "jitter.min must be at most jitter.max"],
  [{ jitter: "full", jitter_min: 0, jitter_max: 1 }, "jitter_min contradicts jitter"],
  [{ maxDelay: "1s", max_delay: "2s" }, "max_delay contradicts maxDelay"],
  ...["0.1", "constructor", [1]].map((on) => [{ budget: on }, "budget must be true, false"]),
  [{ delay: "2s", MAX_DELAY: "1s" }, "MAX_DELAY must be at least the delay, 2000 ms"],
  [{ preset: "quick", delay: "2s" }, "delay must be at most the preset's maxDelay, 1000 ms"],
  [{ atempts: 3 }, "atempts is not a setting; did you mean attempts?"],
  [{ dealy: 3 }, "did you mean delay?"],
  [{ budget: { ration: 1 } }, "did you mean budget.ratio?"],
  [{ MAX_ATTEMPTS: 3 }, "use attempts"],
  [{ retry_delay: 3 }, "use delay"],
  [{ log: "debug" }, "log must be true or false"],
  [{ budget: { "": { "": {} } } }, "must be true, false"],
  [{ attempt_timeout: 3 }, "pass it in code"],
  [{ colour: "" }, "the settings are preset, attempts"],
  [JSON.parse(`{"__proto__":{"attempts":1}}`), "__proto__ is not a setting"],
  ...[null, "{}", [], new Map()].map((settings) => [settings, "settings must be a plain object"])
])("refuses %j", (settings, message) =>
  expect(problems(settings)).toEqual([expect.stringContaining(message)])
)

it("names every bad field at once, as it was typed", () => {
  expect(() => decodePolicy({ Attempts: 0, delay: "1,500", jiter: "full", deadline: "1s" })).toThrow(
    /^Attempts must .* \(got 0\); delay must .* \(got "1,500"\); jiter is not a setting; did you mean jitter\?$/
  )
})

it("names only the first few of 100,000 unknown keys, and still each bad field", () => {
  const junk = Object.fromEntries(Array.from({ length: 100_000 }, (_, n) => [`key${n}`, n]))
  junk.attempts = 0
  const first = Array.from({ length: 10 }, (_, n) => `key${n}`)
  const fieldsOf = (lines) => lines.map((line) => line.split(" ")[0])
  const found = problems(junk)
  expect(fieldsOf(found)).toEqual([...first, "attempts", "settings"])
  expect(found.at(-1)).toBe("settings has more unknown keys: 99990")
  expect(problems({ budget: Object.fromEntries(Array.from({ length: 50 }, (_, n) => [n, n])) })).toHaveLength(
    11
  )
  expect(() => policies.make(junk)).toThrow(
    expect.objectContaining({
      problems: [...first, "attempts"].map((field) => expect.objectContaining({ field }))
    })
  )
})
