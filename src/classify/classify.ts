// Asks each family of errors in turn. To add a client, add a row to its family's table, or a family here.
import { someCause } from "../errors/causes.ts"
import { isPermanent } from "../errors/permanent.ts"
import { awsKind } from "./aws.ts"
import { builtIn, type Classification } from "./classification.ts"
import { effectHint, effectKind } from "./effect.ts"
import { grpcHint, grpcKind } from "./grpc.ts"
import type { Kind } from "./kind.ts"
import { llmKind } from "./llm.ts"
import { mongodbKind } from "./mongodb.ts"
import { networkKind } from "./network.ts"
import { redisKind } from "./redis.ts"
import { httpHint, httpKind, isBare500, wasRedirected } from "./responses.ts"
import { abortKind, likelyKind } from "./runtime.ts"
import { sqlKind } from "./sql.ts"

/** Those that know more than a status come before HTTP, and Redis's AbortError before the aborts. */
const FAMILIES: ReadonlyArray<(error: object, outermost: unknown) => Kind | undefined> = [
  effectKind,
  awsKind,
  llmKind,
  httpKind,
  grpcKind,
  sqlKind,
  mongodbKind,
  redisKind,
  abortKind
]

/**
 * What a failure means, and how long it asks us to wait. It knows the errors of common HTTP clients, SDKs and
 * databases by their shapes, follows `cause`, takes a `Response` too, and never throws.
 *
 * @example
 * classify(new Response("", { status: 429, headers: { "retry-after": "2" } }))
 * // { kind: "throttled", retryAfter: 2000 }
 */
export const classify = (error: unknown): Classification => {
  // The outermost error that a family knows decides. Failing that, the network; then a guess.
  let known: Kind | undefined = isPermanent(error) ? "permanent" : undefined
  let likely: Kind | undefined
  let retryAfter: number | undefined
  someCause(error, (link) => {
    for (const family of FAMILIES) known ??= family(link, error)
    likely ??= likelyKind(link)
    retryAfter ??= httpHint(link) ?? grpcHint(link) ?? effectHint(link)
    return known !== undefined
  })

  let kind = known ?? networkKind(error) ?? likely ?? (someCause(error, isBare500) ? "uncertain" : "unknown")
  // What the last server turned away, the one that sent us there may have applied.
  if ((kind === "throttled" || kind === "unapplied") && someCause(error, wasRedirected)) kind = "uncertain"
  const hasHint = kind !== "permanent" && retryAfter !== undefined && retryAfter >= 0
  return builtIn(hasHint ? { kind, retryAfter } : { kind })
}
