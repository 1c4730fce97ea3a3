import * as Cause from "effect/Cause"
import { Clock } from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as HttpClient from "effect/http/HttpClient"
import { isHttpClientError } from "effect/http/HttpClientError"
import * as HttpClientRequest from "effect/http/HttpClientRequest"
import * as HttpClientResponse from "effect/http/HttpClientResponse"
import * as Stream from "effect/Stream"
import { permanent } from "../errors/permanent.ts"
import type { Operation } from "../run/attempt.ts"
import { effectHost, effectJob } from "../run/effect-host.ts"
import { runHook } from "../run/hooks.ts"
import { runLoop } from "../run/loop.ts"
import { isOneShot } from "./bodies.ts"
import { Exchange, type Outgoing } from "./exchange.ts"
import { IDEMPOTENCY_KEY } from "./message.ts"
import { networkFailure, type NetworkFailure } from "./network.ts"
import type { HttpValues, Rules } from "./options.ts"
import { type OriginBudgets, parseUrl } from "./origins.ts"
import { resumingBody } from "./resume.ts"

type Request = HttpClientRequest.HttpClientRequest
type Response = HttpClientResponse.HttpClientResponse

export type ClientRules = Rules<HttpValues & { readonly replayStreams?: boolean }>

const isReplayable = ({ body }: Request, replayStreams = false): boolean =>
  body._tag === "Stream" ? replayStreams : !(body._tag === "Raw" && isOneShot(body.body))

/** One request through an Effect HttpClient, with all its attempts. */
export class ClientCall implements Outgoing<Response> {
  readonly method: string
  readonly url: string
  readonly key: string | undefined
  readonly replayable: boolean
  readonly #client: HttpClient.HttpClient.With<unknown>
  readonly #rules: ClientRules
  readonly #budgets: OriginBudgets
  readonly #context: Context.Context<never>
  readonly #request: Request
  /** The client's own steps, such as adding a token, run for each attempt until `beforeRetry` takes over. */
  #build: Effect.Effect<Request, unknown>

  constructor(
    client: HttpClient.HttpClient.With<unknown>,
    build: Effect.Effect<Request, unknown>,
    request: Request,
    rules: ClientRules,
    budgets: OriginBudgets,
    context: Context.Context<never>
  ) {
    this.method = request.method.toUpperCase()
    this.url = request.url
    this.key = request.headers[IDEMPOTENCY_KEY]
    this.replayable = isReplayable(request, rules.values.replayStreams)
    this.#client = client
    this.#request = request
    this.#build = build
    this.#rules = rules
    this.#budgets = budgets
    this.#context = context
  }

  now(): number {
    return Context.get(this.#context, Clock).currentTimeMillisUnsafe()
  }

  networkFailure(error: unknown): NetworkFailure | undefined {
    if (!isHttpClientError(error)) return undefined
    const { reason } = error
    const isNetwork = reason._tag === "TransportError" || reason._tag === "DecodeError"
    const { method, headers, body } = this.#request
    const rebuild = () => new Request(this.url, { method, headers, body: body._tag === "Empty" ? null : "" })
    return isNetwork ? networkFailure(reason.cause, parseUrl(this.url), rebuild) : undefined
  }

  /** An interrupted read is the one way to free a response that every transport honours. */
  release(response: Response): void {
    Effect.runFork(Stream.runDrain(response.stream)).interruptUnsafe()
  }

  run(): Effect.Effect<Response, unknown> {
    const exchange = new Exchange(this.#rules, this, this.#budgets)
    const loop = runLoop(effectJob(exchange.plan, this.#context, this.#operation(exchange))) as Effect.Effect<
      Response,
      unknown
    >
    return loop.pipe(
      // An error that holds a response, as from `filterStatusOk`, stays an error.
      Effect.catch((error) => {
        const response = exchange.responseIn(error)
        return response && !isHttpClientError(error) ? Effect.succeed(response) : Effect.fail(error)
      }),
      Effect.onExit((exit) =>
        Effect.sync(() =>
          exchange.close(exchange.responseIn(exit._tag === "Success" ? exit.value : Cause.squash(exit.cause)))
        )
      ),
      Effect.map((response) =>
        this.#rules.values.resume && this.method === "GET" ? this.#resuming(response) : response
      )
    )
  }

  #operation(exchange: Exchange<Response>, range?: Record<string, string>): Operation {
    return (attempt) => {
      const { number } = attempt
      const sent = Effect.flatMap(this.#prepare(number, attempt.call.lastError), (request) => {
        const added = { ...exchange.headersFor(number, () => attempt.timeLeft()), ...range }
        const send = this.#client.postprocess(Effect.succeed(HttpClientRequest.setHeaders(request, added)))
        return number > 1 ? Effect.annotateSpans(send, "http.request.resend_count", number - 1) : send
      })
      return Effect.matchEffect(sent, {
        onSuccess: (response) =>
          exchange.receive(response) ? Effect.fail(response) : Effect.succeed(response),
        onFailure: (error) => {
          if (isHttpClientError(error) && error.reason._tag === "StatusCodeError")
            exchange.receive(error.reason.response, error)
          return Effect.fail(error)
        }
      })
    }
  }

  #prepare(attempt: number, error: unknown): Effect.Effect<Request, unknown> {
    const { beforeRetry } = this.#rules.values
    if (attempt === 1) return Effect.succeed(this.#request)
    const revise = (request: Request): Effect.Effect<Request, unknown> =>
      Effect.flatMap(runHook(beforeRetry, { request, attempt, error }), (revised) => {
        if (revised === undefined) return Effect.succeed(request)
        if (HttpClientRequest.isHttpClientRequest(revised)) return (this.#build = Effect.succeed(revised))
        throw new TypeError(
          `beforeRetry must return a request or nothing (got a value of type ${typeof revised}).`
        )
      })
    return Effect.mapError(Effect.flatMap(this.#build, revise), permanent)
  }

  #resuming(response: Response): Response {
    const context = this.#context
    const again = (range: Record<string, string>) => {
      const exchange = new Exchange(this.#rules, this, this.#budgets)
      return { exchange, send: this.#operation(exchange, range) }
    }
    const bodyOf = ({ stream }: Response) => Stream.toReadableStreamWith(stream, context)
    const body = resumingBody({ context, host: effectHost, signal: undefined, again, bodyOf }, response)
    if (!body) return response
    const { status, headers, url, cookies } = response
    const resumed = HttpClientResponse.fromWeb(response.request, new Response(body, { status, headers }))
    return Object.defineProperties(resumed, { url: { value: url }, cookies: { value: cookies } })
  }
}
