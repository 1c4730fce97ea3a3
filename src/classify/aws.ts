// The AWS SDK, version 3. The names are those of smithy's service-error-classification.
import { peek } from "../errors/causes.ts"
import type { Kind } from "./kind.ts"
import { kindIn, type Table, textAt } from "./table.ts"

const NAMES: Table = [
  ["throttled", /^(SlowDown|Throttling|RequestThrottled|PriorRequestNotComplete)$/],
  ["throttled", /^(Bandwidth|Request)LimitExceeded$/],
  ["throttled", /^((EC2|Request)?Throttled|Throttling|TooManyRequests|TransactionInProgress)Exception$/],
  ["throttled", /^(Limit|ProvisionedThroughput)ExceededException$/],
  ["uncertain", /^RequestTimeout(Exception)?$/]
]

/** What these say holds whatever the status, which is often 400. */
export const awsKind = (error: object): Kind | undefined => {
  const metadata = peek(error, "$metadata")
  if (!metadata) return undefined
  // It was refused for something that the client has since put right.
  if (peek(metadata, "clockSkewCorrected") || peek(metadata, "credentialsInvalidated")) return "unapplied"
  const trait = peek(error, "$retryable")
  if (peek(trait, "throttling")) return "throttled"
  return kindIn(NAMES, textAt(error, "name")) ?? (trait ? "uncertain" : undefined)
}
