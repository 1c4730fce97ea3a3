// What callers and a service live through in a fault. It is simulated, so every machine prints the same.
import { Budget, policies } from "effect-retry"
import { scenarios, type Simulation, simulate } from "effect-retry/simulation"
import { check, mapValues } from "./measure.ts"

const faults = {
  "10% of requests fail": scenarios.randomFailures(),
  "Down for 300 ms": scenarios.blip(),
  "Down for 60 s": scenarios.outage(),
  "Stalls for 5 s at 70% load": scenarios.overload()
}

const contenders = {
  "no retries": policies.none,
  "the default": policies.exponentialJitter,
  "with a budget": policies.make({ budget: Budget.make() })
}

const seconds = (millis: number): string =>
  millis === Infinity ? "never" : `${(millis / 1000).toFixed(1)} s`

const describe = ({ calls, successRate, requestsPerCall, latency, timeToRecover }: Simulation): string =>
  [
    `lost ${Math.round(calls * (1 - successRate))} of ${calls}`,
    `${requestsPerCall.toFixed(2)} requests a call`,
    `p99 ${Math.round(latency.p99)} ms`,
    ...(timeToRecover === undefined ? [] : [`recovery ${seconds(timeToRecover)}`])
  ].join(", ")

const results = mapValues(faults, (scenario) =>
  mapValues(contenders, (policy) => simulate({ policy, scenario }))
)
for (const [fault, byPolicy] of Object.entries(results)) {
  console.log(`\n${fault}`)
  for (const [policy, result] of Object.entries(byPolicy))
    console.log(`  ${policy.padEnd(16)}${describe(result)}`)
}

const outage = results["Down for 60 s"]!["with a budget"]!
check("requests a call in the outage, with a budget", outage.requestsPerCall, "at most", 1.05)
