// Three policies against a server that stalls for five seconds. Usage: node examples/chart.ts [file.svg]
import { writeFileSync } from "node:fs"
import { Budget, policies } from "effect-retry"
import { explain, scenarios, simulate, toSvg } from "effect-retry/simulation"

console.log(`The default policy:\n${explain(policies.exponentialJitter).toString()}\n`)

const scenario = scenarios.overload()
const results = [
  simulate({ scenario, label: "No retries", policy: policies.none }),
  simulate({ scenario, label: "Backoff and jitter", policy: policies.exponentialJitter }),
  simulate({ scenario, label: "Backoff, jitter and a budget", policy: { budget: Budget.make() } })
]

for (const { label, successRate, requestsPerCall, timeToRecover } of results) {
  const recovery =
    timeToRecover === Infinity ? "never recovers" : `recovers in ${Math.round(timeToRecover! / 1000)} s`
  console.log(
    `${label}: ${Math.round(successRate * 100)}% succeed, ${requestsPerCall.toFixed(2)} requests a call, ${recovery}`
  )
}

const file = process.argv[2]
if (file) writeFileSync(file, toSvg(results, { title: "A server at 70% load stalls from second 10 to 15" }))
