// Two layers of retries, with an SDK between them that throws errors of its own.
import { createFetch } from "effect-retry/fetch"
import { isExhausted, retry } from "effect-retry/promise"
import got from "got"
import { describe, expect, it } from "vitest"
import { failureOf } from "../support/failures.ts"
import { getObject, s3Client, sdks } from "../support/sdks.ts"
import { drop, serve, stall } from "../support/servers.ts"

const outer = { delay: 1, retryExhausted: false }
const inner = (options = {}) => createFetch({ delay: 1, budget: false, methods: ["GET", "POST"], ...options })

const requestsOf = async (step, call, options = outer) => {
  const { url, requests } = await serve(step)
  await failureOf(() => retry(() => call(url), options))
  return requests.length
}

describe.each(["openai", "anthropic", "octokit", "ky"])("%s on createFetch", (name) => {
  const through = (fetch) => (url) => sdks[name](url, { fetch })

  it.each([503, drop])("sends 4 requests for %s", async (step) =>
    expect(await requestsOf(step, through(inner()))).toBe(4)
  )

  it("sends 4 requests when the response has no date", async () => {
    const undated = (_, res) => Object.assign(res, { sendDate: false }).writeHead(503).end()
    expect(await requestsOf(undated, through(inner()))).toBe(4)
  })

  // Anthropic's SDK replaces a timeout with an error that has no cause.
  it.skipIf(name === "anthropic")("makes 4 attempts when they time out", async () => {
    const { url } = await serve(stall)
    let attempts = 0
    const counted = inner({ attemptTimeout: 5, fetch: (...args) => (attempts++, fetch(...args)) })
    await failureOf(() => retry(() => through(counted)(url), outer))
    expect(attempts).toBe(4)
  })

  it("still sends 16 by default", async () =>
    expect(await requestsOf(503, through(inner()), { delay: 1 })).toBe(16))

  it("leaves to the outer retry what the inner one declined", async () =>
    expect(await requestsOf(503, through(inner({ retryIf: () => false })))).toBe(4))

  it("is not misled by an earlier call to the same URL", async () => {
    const { url, requests } = await serve(503)
    expect(isExhausted(await failureOf(() => through(inner())(url)))).toBe(true)
    await failureOf(() => retry(() => sdks[name](url), outer))
    expect(requests).toHaveLength(8)
  })

  it("keeps calls at the same time apart", async () => {
    const [{ url, requests }, call] = [await serve(503), through(inner())]
    await Promise.allSettled(Array.from({ length: 10 }, () => retry(() => call(url), outer)))
    expect(requests).toHaveLength(40)
  })
})

it("counts the attempts of the AWS SDK", async () => {
  expect(await requestsOf(500, (url) => getObject(s3Client(url, { maxAttempts: 2 })))).toBe(2)
  expect(await requestsOf(500, (url) => getObject(s3Client(url, { maxAttempts: 1 })))).toBe(4)
})

it("counts the attempts of got", async () => {
  expect(await requestsOf(500, (url) => got(url, { retry: { limit: 2, backoffLimit: 1, noise: 0 } }))).toBe(3)
  expect(await requestsOf(500, (url) => got(url, { retry: { limit: 0 } }))).toBe(4)
})

it("remembers only the latest responses by their copies", async () => {
  const copyOf = async (n) => {
    const headers = { date: String(n) }
    const response = new Response(null, { status: 503, headers })
    await failureOf(() => retry(() => Promise.reject(response), { attempts: 1 }))
    return { response: { status: 503, url: "", headers } }
  }
  const copies = await Array.fromAsync({ length: 4097 }, (_, n) => copyOf(n))
  expect(copies.filter(isExhausted)).toEqual(copies.slice(1))
})
