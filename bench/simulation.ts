import { Budget } from "effect-retry"
import { type Scenario, scenarios, simulate } from "effect-retry/simulation"
import { check, interleave, printTable, ratio } from "./measure.ts"

const time = (scenario: Scenario, budget?: Budget) => (): number => {
  const start = performance.now()
  simulate({ policy: { budget }, scenario })
  return (performance.now() - start) / 1000
}

const random = (calls: number): Scenario => scenarios.randomFailures({ duration: calls })
const samples = await interleave(3, {
  "10% failing": time(random(1e6)),
  "10% failing, 2 million calls": time(random(2e6)),
  "long outage, budget": time(scenarios.outage({ lasts: 980_000 }), Budget.make()),
  "long outage, no budget": time(scenarios.outage({ lasts: 980_000 })),
  "outage at 12,500/s, no budget": time(scenarios.outage({ rate: 12_500 }))
})
printTable("Simulating one million calls", "seconds", samples, "10% failing")
for (const [name, { median }] of Object.entries(samples))
  if (!name.includes("million")) check(name, median, "at most", 5)
check("2 million ÷ 1 million", ratio(samples, "10% failing, 2 million calls", "10% failing"), "at most", 2.3)
