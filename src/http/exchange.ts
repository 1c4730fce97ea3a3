// The HTTP rules for one request and all its attempts. Both clients are thin shells around this.
import { waitHint } from "../classify/hints.ts"
import { AttemptTimeout, Recovered, ResultRejected } from "../errors/failures.ts"
import type { Reason } from "../errors/reason.ts"
import type { Protocol } from "../policy/plan.ts"
import { answerOf } from "../policy/questions.ts"
import type { Plan } from "../run/plan.ts"
import {
  type Answer,
  headerOf,
  IDEMPOTENCY_KEY,
  REQUEST_TIMEOUT,
  RETRY_ATTEMPT,
  SHOULD_RETRY,
  TRANSIENT_STATUSES
} from "./message.ts"
import { CutShort, type NetworkFailure } from "./network.ts"
import type { Rules } from "./options.ts"
import type { OriginBudgets } from "./origins.ts"

// Idempotent by RFC 9110, section 9.2.2, and QUERY by its own specification.
const IDEMPOTENT = ["GET", "HEAD", "OPTIONS", "TRACE", "PUT", "DELETE", "QUERY"]

/** What a client knows about its request. */
export interface Outgoing<Response> {
  /** In upper case. */
  readonly method: string
  readonly url: string
  /** The caller's own `Idempotency-Key`. */
  readonly key: string | undefined
  /** Whether the body can be sent a second time. */
  readonly replayable: boolean
  now(): number
  networkFailure(error: unknown): NetworkFailure | undefined
  /** Frees the connection of a response that nobody will read. */
  release(response: Response): void
}

// Not crypto.randomUUID, which pages served over plain HTTP lack; and not Random, which a seed repeats.
const newKey = (): string =>
  Array.from(crypto.getRandomValues(new Uint8Array(16)), (byte) => byte.toString(16).padStart(2, "0")).join(
    ""
  )

/** A response that calls for a retry is the failure of its attempt: hooks get it as the error. */
export class Exchange<Response extends Answer> implements Protocol {
  readonly plan: Plan
  readonly #rules: Rules
  readonly #request: Outgoing<Response>
  readonly #key: string | undefined
  readonly #safe: boolean
  /** Responses that are neither returned nor released, each under the failure or value that carries it. */
  readonly #held = new Map<unknown, Response>()
  #over = false

  constructor(rules: Rules, request: Outgoing<Response>, budgets: OriginBudgets) {
    const { plan, values } = rules
    const { method, url } = request
    this.#rules = rules
    this.#request = request
    this.#key =
      request.key ||
      (values.idempotencyKey && (method === "POST" || method === "PATCH") ? newKey() : undefined)
    this.#safe = this.#key !== undefined || (values.methods ?? IDEMPOTENT).includes(method)

    this.plan = {
      ...plan,
      hedge: this.#safe && request.replayable ? plan.hedge : undefined,
      budget: values.budget === false ? undefined : (plan.budget ?? budgets.for(url)),
      protocol: this
    }
  }

  /** The headers that we add to an attempt, if any. */
  headersFor(attempt: number, timeLeft: () => number): Record<string, string> | undefined {
    const { propagate, attemptTimeout = Infinity } = this.#rules.values
    if (!propagate && this.#key === undefined) return undefined
    const patience = propagate ? Math.min(timeLeft(), attemptTimeout) : Infinity
    return {
      ...(this.#key !== undefined && { [IDEMPOTENCY_KEY]: this.#key }),
      ...(propagate && attempt > 1 && { [RETRY_ATTEMPT]: String(attempt - 1) }),
      ...(patience < Infinity && { [REQUEST_TIMEOUT]: String(Math.max(0, Math.floor(patience))) })
    }
  }

  /** Takes charge of a response, which may come inside an error. Returns whether it calls for a retry. */
  receive(response: Response, carrier: unknown = response): boolean {
    if (this.#over) this.#request.release(response)
    else this.#held.set(carrier, response)
    return this.#isTransient(response)
  }

  /** The response in a failure, or in a result that `until` turned down. */
  responseIn(error: unknown): Response | undefined {
    return this.#held.get(error instanceof ResultRejected ? error.value : error)
  }

  veto(error: unknown): Reason | undefined {
    const response = this.responseIn(error)
    if (response && !(error instanceof ResultRejected || this.#isTransient(response))) return "permanent"
    if (response && headerOf(response, SHOULD_RETRY) === "false") return "nested"
    return this.#request.replayable && this.#mayResend(error, response) ? undefined : "permanent"
  }

  isFree(error: unknown): boolean {
    return this.responseIn(error)?.status === 429 && this.hint(error) !== undefined
  }

  discard(kept?: Response): void {
    for (const response of this.#held.values()) if (response !== kept) this.#request.release(response)
    this.#held.clear()
  }

  /** The call is over. Everything but the response that the caller gets is let go, now or when it arrives. */
  close(kept: Response | undefined): void {
    this.#over = true
    this.discard(kept)
  }

  #isTransient(response: Response): boolean {
    const { status } = response
    const { statuses } = this.#rules.values
    if (statuses ? answerOf("statuses", statuses(status)) : TRANSIENT_STATUSES.includes(status)) return true
    return status >= 400 && headerOf(response, SHOULD_RETRY) === "true"
  }

  #mayResend(error: unknown, response: Response | undefined): boolean {
    if (error instanceof CutShort) return true
    if (error instanceof AttemptTimeout || error instanceof ResultRejected || error instanceof Recovered)
      return this.#safe
    // A 429 says that the request was turned away, not that it failed halfway.
    if (response) return this.#safe || response.status === 429
    const failure = this.#request.networkFailure(error)
    return failure === "unsent" || (failure === "broken" && this.#safe)
  }

  hint(error: unknown): number | undefined {
    const response = this.responseIn(error)
    return response && waitHint(response, this.#request.now())
  }
}
