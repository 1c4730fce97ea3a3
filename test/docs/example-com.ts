/** A module to preload, which sends `fetch`'s requests for example.com to `url`, and refuses all others. */
export const redirectTo = (url) => `
  const real = globalThis.fetch
  const local = (url) => String(url).replace(/^https:\\/\\/(\\w+\\.)?example\\.com/, "${url}")
  globalThis.fetch = async (input, init) => {
    const request = new Request(input, init)
    if (local(request.url) === request.url) throw new Error("The docs may call only example.com")
    return real(local(request.url), request)
  }`

export const chatAnswer = `{"choices":[{"message":{"content":"Hello"}}]}`

/** The status of a program's nth request, if it is refused: the first meets an outage, and a job a rate limit. */
export const refusalOf = ({ code }, n) =>
  n === 1 ? 503 : n === 3 && code.includes("retryEach") ? 429 : undefined
