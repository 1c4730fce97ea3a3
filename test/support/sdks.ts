// The real HTTP clients and SDKs, each with its own retries off, behind one signature.
import { Anthropic } from "@anthropic-ai/sdk"
import { GetObjectCommand, S3Client } from "@aws-sdk/client-s3"
import { Octokit } from "@octokit/core"
import axios from "axios"
import * as Effect from "effect/Effect"
import { runPromise } from "effect-retry"
import { FetchHttpClient, HttpClient } from "effect/http"
import got from "got"
import ky from "ky"
import { OpenAI } from "openai"
import { answer } from "./servers.ts"

// The S3 client has static credentials, and must look for nothing else.
process.env.AWS_EC2_METADATA_DISABLED = "true"

export const s3Client = (endpoint, options = {}) =>
  new S3Client({
    endpoint,
    region: "us-east-1",
    defaultsMode: "standard",
    forcePathStyle: true,
    credentials: { accessKeyId: "dummy", secretAccessKey: "dummy" },
    maxAttempts: 1,
    ...options
  })

export const getObject = async (client, abortSignal?) => {
  const { Body } = await client.send(new GetObjectCommand({ Bucket: "bucket", Key: "key" }), { abortSignal })
  return Body.transformToString()
}

const question = { model: "model", max_tokens: 1, messages: [] }

/** Each takes a URL and `{ signal, timeout }`; those that are built on `fetch` take that too. */
export const sdks = {
  fetch: async (url, { signal, timeout } = {}) => {
    const response = await fetch(url, { signal: timeout ? AbortSignal.timeout(timeout) : signal })
    if (!response.ok) throw response
    return response.json()
  },
  axios: (url, { signal, timeout } = {}) => axios.post(url, {}, { signal, timeout, proxy: false }),
  got: (url, { signal, timeout } = {}) =>
    got.post(url, { signal, timeout: { request: timeout }, retry: { limit: 0 } }),
  ky: (url, { signal, timeout = false, fetch } = {}) =>
    ky.post(url, { signal, timeout, retry: 0, ...(fetch && { fetch }) }).json(),
  openai: (baseURL, { signal, stream, ...options } = {}) =>
    new OpenAI({ baseURL, apiKey: "dummy", maxRetries: 0, ...options }).chat.completions.create(
      { ...question, stream },
      { signal }
    ),
  anthropic: (baseURL, { signal, stream, ...options } = {}) =>
    new Anthropic({ baseURL, apiKey: "dummy", maxRetries: 0, ...options }).messages.create(
      { ...question, stream },
      { signal }
    ),
  octokit: (baseUrl, { signal, timeout, fetch } = {}) =>
    new Octokit({ baseUrl }).request("GET /user", {
      request: { fetch, signal: timeout ? AbortSignal.timeout(timeout) : signal }
    }),
  s3: (url, { signal, timeout } = {}) =>
    getObject(
      s3Client(url, { requestHandler: { requestTimeout: timeout, throwOnRequestTimeout: true } }),
      signal
    ),
  effect: (url, { signal, timeout = Infinity } = {}) =>
    HttpClient.HttpClient.pipe(
      Effect.flatMap((client) => HttpClient.filterStatusOk(client).get(url)),
      Effect.flatMap((response) => response.json),
      Effect.timeout(timeout),
      Effect.provide(FetchHttpClient.layer),
      (effect) => runPromise(effect, { signal })
    )
}

export const json = (status, body = {}, headers = {}) =>
  answer(status, { "content-type": "application/json", ...headers }, JSON.stringify(body))

export const awsError = (status, code, headers = {}) =>
  answer(status, headers, `<Error><Code>${code}</Code><Message>No</Message></Error>`)
