// Hooks and predicates that are written apart from their options, with no cast.
import { Effect } from "effect"
import * as Root from "effect-retry"
import {
  createFetch,
  type FailureInfo,
  type GiveUpEvent,
  type ResendEvent,
  type RetryEvent
} from "effect-retry/fetch"
import { withRetry, type ResendEvent as ClientResendEvent } from "effect-retry/http"
import { type BackoffFunction, type Classification, classify, policies, retry } from "effect-retry/promise"
import { HttpClientRequest } from "effect/http"

class Busy extends Error {
  readonly wait = 5
}

const retryIf = (error: unknown, { kind, attempt }: FailureInfo) =>
  error instanceof Response ? error.status !== 500 : kind !== "unknown" && attempt < 3
const backoff: BackoffFunction = ({ attempt }) => attempt * 100
const onRetry = ({ delay }: RetryEvent) => console.log(delay)
const onGiveUp = ({ reason }: GiveUpEvent) => console.log(reason)
const beforeRetry = ({ request }: ResendEvent<Request>) => request.headers.set("a", "b")
const revise = ({ request }: ClientResendEvent<HttpClientRequest.HttpClientRequest>) =>
  HttpClientRequest.setHeader(request, "a", "b")
const mine = (error: unknown): Classification =>
  error instanceof Busy ? { kind: "throttled", retryAfter: error.wait } : classify(error)

export const options = { classify: mine, retryIf, backoff, onRetry, onGiveUp }
export const clients = [
  createFetch({ ...options, beforeRetry }),
  withRetry({ ...options, beforeRetry: revise })
]
export const plain: Promise<number> = retry(() => 1, { ...options, idempotent: false })

declare const op: Effect.Effect<number, Busy>

// Our classify takes anything, and hides the error's type from no other callback.
export const typed: Array<Effect.Effect<number, Busy>> = [
  Root.retry(op, { classify, retryIf: (error) => error.wait > 1 }),
  Root.retry(op, { classify: (error) => ({ kind: "throttled", retryAfter: error.wait }) }),
  op.pipe(Root.retry({ classify, idempotent: false })),
  op.pipe(Root.retry(policies.transient)),
  Effect.retry(op, policies.make({ classify, retryIf: (error: Busy) => error.wait > 1 }))
]

// @ts-expect-error A classifier answers with an object.
policies.make({ classify: () => "throttled" })
// @ts-expect-error There is no such kind.
policies.make({ classify, retryIf: (_, { kind }) => kind === "transient" })
