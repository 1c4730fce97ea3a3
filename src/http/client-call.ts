import * as Cause from "effect/Cause"
import { Clock } from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as HttpBody from "effect/http/HttpBody"
import type * as HttpClient from "effect/http/HttpClient"
import { DecodeError, HttpClientError, isHttpClientError } from "effect/http/HttpClientError"
import * as HttpClientRequest from "effect/http/HttpClientRequest"
import * as HttpClientResponse from "effect/http/HttpClientResponse"
import * as UrlParams from "effect/http/UrlParams"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { Kind } from "../classify/kind.ts"
import { permanent } from "../errors/permanent.ts"
import { effectHost, effectJob } from "../run/effect-host.ts"
import { runHook } from "../run/hooks.ts"
import { runLoop } from "../run/loop.ts"
import type { Attempt, Operation } from "../run/operation.ts"
import { type EncodedForm, encodeForm, isOneShot, MAX_REPLAY_BYTES } from "./bodies.ts"
import { Exchange, type Outgoing } from "./exchange.ts"
import { type HopWatch, watchHops } from "./hop-watch.ts"
import { IDEMPOTENCY_KEY } from "./message.ts"
import { transportKind } from "./network.ts"
import type { HttpPlan } from "./options.ts"
import { type OriginBudgets, parseUrl } from "./origins.ts"
import { newResponse, withFields } from "./responses.ts"
import { type Rest, resumingBody } from "./resume.ts"
import { isReadAhead, isWatched, WatchedBody } from "./watched-body.ts"

type Request = HttpClientRequest.HttpClientRequest
type Response = HttpClientResponse.HttpClientResponse

export interface ClientPlan extends HttpPlan {
  readonly replayStreams: boolean
}

const isReplayable = ({ body }: Request, replayStreams: boolean): boolean =>
  body._tag === "Stream" ? replayStreams : !(body._tag === "Raw" && isOneShot(body.body))

const webOf = (response: Response): globalThis.Response | undefined =>
  Option.getOrUndefined(HttpClientResponse.toWeb(response))

/** Credentials may be added further in, out of our reach, so another origin is reached only by redirect. */
const straightTo = (url: URL | undefined, request: Request): Request => {
  if (!url || url.origin !== parseUrl(request.url)?.origin) return request
  // Not `setUrl`, which would encode the query anew.
  const { method, headers, body } = request
  return HttpClientRequest.makeWith(method, url.href, UrlParams.empty, Option.none(), headers, body)
}

/** It fails as a read of the body by the caller would have. */
const readAhead = (
  body: WatchedBody,
  limit: number,
  response: Response
): Effect.Effect<void, HttpClientError> =>
  Effect.tryPromise({
    try: () => body.readAhead(limit),
    catch: (cause) =>
      isHttpClientError(cause)
        ? cause
        : new HttpClientError({ reason: new DecodeError({ request: response.request, response, cause }) })
  })

/** One request through an Effect HttpClient, with all its attempts. */
export class ClientCall implements Outgoing<Response> {
  readonly method: string
  readonly url: string
  readonly key: string | undefined
  readonly replayable: boolean
  readonly #client: HttpClient.HttpClient.With<unknown>
  readonly #plan: ClientPlan
  readonly #budgets: OriginBudgets
  readonly #context: Context.Context<never>
  readonly #request: Request
  /** The client's own steps, such as adding a token, run for each attempt until `beforeRetry` takes over. */
  #build: Effect.Effect<Request, unknown>
  /** Responses to another request than we sent, as under `HttpClient.followRedirects`. */
  readonly #followed = new WeakSet<Response>()
  #form: { readonly source: FormData; readonly encoded: Promise<EncodedForm | undefined> } | undefined

  constructor(
    client: HttpClient.HttpClient.With<unknown>,
    build: Effect.Effect<Request, unknown>,
    request: Request,
    plan: ClientPlan,
    budgets: OriginBudgets,
    context: Context.Context<never>
  ) {
    this.method = request.method.toUpperCase()
    this.url = request.url
    this.key = request.headers[IDEMPOTENCY_KEY]
    this.replayable = isReplayable(request, plan.replayStreams)
    this.#client = client
    this.#request = request
    this.#build = build
    this.#plan = plan
    this.#budgets = budgets
    this.#context = context
  }

  now(): number {
    return Context.get(this.#context, Clock).currentTimeMillisUnsafe()
  }

  kindOf(error: unknown): Kind {
    if (!isHttpClientError(error)) return Cause.isTimeoutError(error) ? "uncertain" : "permanent"
    const { reason } = error
    if (reason._tag !== "TransportError" && reason._tag !== "DecodeError") return "permanent"
    // A response of our making wraps the error of the one whose body it passes on.
    if (isHttpClientError(reason.cause)) return this.kindOf(reason.cause)
    const { method, headers, body } = this.#request
    const rebuild = () => new Request(this.url, { method, headers, body: body._tag === "Empty" ? null : "" })
    return transportKind(reason.cause, this.url, rebuild)
  }

  wasRedirected(response: Response): boolean {
    return this.#followed.has(response) || webOf(response)?.redirected === true
  }

  /** An interrupted read is the one way to free a response that every transport honours. */
  release(response: Response): void {
    Effect.runFork(Stream.runDrain(response.stream)).interruptUnsafe()
  }

  run(): Effect.Effect<Response, unknown> {
    const exchange = new Exchange(this.#plan, this, this.#budgets)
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
        this.#plan.resume && this.method === "GET" ? this.#resuming(response) : response
      )
    )
  }

  #operation(exchange: Exchange<Response>, rest?: Rest): Operation {
    return (attempt) => {
      const { number } = attempt
      const prepared = Effect.flatMap(this.#prepare(number, attempt.call.lastError), (request) =>
        this.#fixForm(request)
      )
      return Effect.flatMap(prepared, (request) => {
        const added = { ...exchange.begin(number, () => attempt.timeLeft()), ...rest?.headers }
        const outgoing = HttpClientRequest.setHeaders(straightTo(rest?.url, request), added)
        const send = this.#send(exchange, outgoing, (response) =>
          this.#accept(exchange, response, attempt, rest)
        )
        return number > 1 ? Effect.annotateSpans(send, "http.request.resend_count", number - 1) : send
      })
    }
  }

  #send(
    exchange: Exchange<Response>,
    request: Request,
    accept: (response: Response) => Effect.Effect<Response, unknown>
  ): Effect.Effect<Response, unknown> {
    const { method, url } = request
    const noted = (response: Response): Response => {
      if (response.request.method !== method || response.request.url !== url) this.#followed.add(response)
      return response
    }
    const send = (watch?: HopWatch) =>
      Effect.matchEffect(this.#client.postprocess(Effect.succeed(request)), {
        onSuccess: (response) => accept(noted(response)),
        onFailure: (error) => {
          if (isHttpClientError(error) && error.reason._tag === "StatusCodeError")
            exchange.receive(noted(error.reason.response), error)
          else if (watch?.isFirstHop(error)) exchange.firstHopError = error
          return Effect.fail(error)
        }
      })
    if (exchange.safe) return send()
    const start = Effect.sync(() => watchHops(this.method, url))
    return Effect.acquireUseRelease(start, send, (watch) => Effect.sync(() => watch?.stop()))
  }

  /** Fails with a response that calls for a retry. */
  #accept(
    exchange: Exchange<Response>,
    received: Response,
    attempt: Attempt,
    rest: Rest | undefined
  ): Effect.Effect<Response, unknown> {
    const body = this.#watch(received)
    const response = body ? this.#withBody(received, body.stream) : received
    const transient = exchange.receive(response)
    if (body && !rest && isReadAhead(this.#plan, response)) {
      const { readBody, attemptTimeout } = this.#plan
      if (!transient) return Effect.as(readAhead(body, readBody, response), response)
      body.readAheadWithin(readBody, Math.min(attemptTimeout, attempt.timeLeft()))
    }
    return transient ? Effect.fail(response) : Effect.succeed(response)
  }

  #watch(response: Response): WatchedBody | undefined {
    if (!isWatched(this.#plan, this.method, response) || webOf(response)?.body === null) return undefined
    return new WatchedBody(() => this.#bodyOf(response), this.#plan.idleTimeout, this.#context)
  }

  #bodyOf({ stream }: Response): ReadableStream<Uint8Array> {
    return Stream.toReadableStreamWith(stream, this.#context)
  }

  #withBody(response: Response, body: ReadableStream<Uint8Array>): Response {
    const { request, url, cookies } = response
    const [redirected, type] = [this.wasRedirected(response), webOf(response)?.type ?? "default"]
    const web = withFields(newResponse(body, response), { redirected, type })
    const copy = HttpClientResponse.fromWeb(request, web)
    return Object.defineProperties(copy, { url: { value: url }, cookies: { value: cookies } })
  }

  /** Encodes a form once, so that every attempt sends the same bytes. One that cannot be read is left to the client. */
  #fixForm(request: Request): Effect.Effect<Request> {
    if (request.body._tag !== "FormData") return Effect.succeed(request)
    const source = request.body.formData
    if (this.#form?.source !== source)
      this.#form = { source, encoded: encodeForm(source, MAX_REPLAY_BYTES).catch(() => undefined) }
    const { encoded } = this.#form
    return Effect.map(
      Effect.promise(() => encoded),
      (form) =>
        form ? HttpClientRequest.setBody(request, HttpBody.uint8Array(form.bytes, form.type)) : request
    )
  }

  #prepare(attempt: number, error: unknown): Effect.Effect<Request, unknown> {
    const { beforeRetry } = this.#plan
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
    const again = (rest: Rest) => {
      const exchange = new Exchange(this.#plan, this, this.#budgets)
      return { exchange, send: this.#operation(exchange, rest) }
    }
    const bodyOf = (each: Response) => this.#bodyOf(each)
    const sourceOf = (each: Response) => ({
      url: each.url,
      redirected: this.wasRedirected(each),
      type: webOf(each)?.type
    })
    const body = resumingBody(
      {
        context,
        host: effectHost,
        signal: undefined,
        idleTimeout: this.#plan.idleTimeout,
        again,
        bodyOf,
        sourceOf
      },
      response
    )
    return body ? this.#withBody(response, body) : response
  }
}
