// A policy from the environment. Usage: PAY_PRESET=standard PAY_MAX_DELAY="1m 30s" node examples/settings.ts
import { InvalidPolicy } from "effect-retry"
import { policyFromEnv, PolicySchema } from "effect-retry/config"
import { explain } from "effect-retry/simulation"
import * as Schema from "effect/Schema"

try {
  const policy = policyFromEnv("PAY")
  console.log(JSON.stringify(Schema.encodeSync(PolicySchema)(policy)))
  console.log(explain(policy))
} catch (error) {
  if (!(error instanceof InvalidPolicy)) throw error
  console.error(error.message)
  process.exitCode = 1
}
