// Turns the code in a page's sentences and tables into a program for the type checker.
import { proseOf, spansIn, tablesOf } from "./prose.ts"

const imports = (entry) => `
  import { Effect, Equal, Option, pipe, Result, Random, Schedule } from "effect"
  import { Budget, classify, Hedge, InvalidPolicy, isPermanent, observe, permanent, policies, Recovered, retry,
    retryEach, Throttle, Throttled, Trap, Try, type Policy } from "${entry}"
  import { retryP, runPromise } from "effect-retry"
  import { Breaker, CircuitOpen } from "effect-retry/breaker"
  import { createFetch, type FetchOptions } from "effect-retry/fetch"
  import { guardEffect } from "effect-retry/http"
  import { failForError, onInterrupt, pushd, repo, tarball, tempDir, toConsole } from "effect-retry/node"
  import { instrument } from "effect-retry/otel"
  import { type AttemptContext, poll, type PromiseOptions, retryable, retrying, retryStart, trial, type TrialAttempt } from "effect-retry/promise"
  import { guardFetch, guardNode } from "effect-retry/server"
  import { explain, type Scenario } from "effect-retry/simulation"
  import { instant } from "effect-retry/testing"`

// The names that the manual uses without declaring them.
const vocabulary = `
  declare const anything: never, boolean: boolean, quiet: boolean, keepGoing: boolean
  declare const url: string, dir: string, branch: string, mode: "error", options: {}, details: { message: string }
  declare const attemptTimeout: number, code: number, delay: number, duration: number, f: number, hint: number,
    j: number, latency: number, maxWaits: number, n: number, status: number, value: number, args: [Try<number, Error>]
  declare const op: Effect.Effect<number, Error>, effect: typeof op, error: Error, response: Response, signal: AbortSignal
  declare const fn: () => Promise<number>, fns: Array<typeof fn>, load: (signal?: AbortSignal) => Promise<number>
  declare const task: () => void, listener: typeof task, onError: typeof task, remover: (path: string) => Promise<void>
  declare const isBad: (value: number) => boolean, only: typeof SyntaxError, ErrorClass: typeof Error
  declare const success: (a: number, b: number) => -1 | 0 | 1, failure: typeof success
  declare const outcome: Try<number, Error>, tries: Array<typeof outcome>, attempt: TrialAttempt
  declare const policy: Policy<unknown>, piped: Schedule.Schedule<unknown>, schedule: typeof piped
  declare const world: Parameters<Scenario["service"]>[0], request: Parameters<ReturnType<Scenario["service"]>>[0]
  const [throttle, breaker, trap, fetch] = [Throttle.make(), Breaker.make(), Trap.make(), createFetch()]
  type OptionName = keyof PromiseOptions | keyof AttemptContext | keyof FetchOptions`

const refused = (code) => `// @ts-expect-error\n${code}`

/** Snippets that mean something else than they would by default, with `$` for the snippet. */
const settings = {
  "maxRetries: 0": `new (await import("openai")).OpenAI({ $ })`,
  "maxAttempts: 1": `new (await import("@aws-sdk/client-s3")).S3Client({ $ })`,
  "retry: { limit: 0 }": `void (await import("got")).default.extend({ $ })`,
  "retry: 0": `void (await import("ky")).default.extend({ $ })`,
  'redirect: "manual"': "fetch(url, { $ })",
  "retry: false": "fetch(url, { $ })",
  "{ retry: { attempts: 2 } }": "fetch(url, $)",
  "resume: true": "createFetch({ $ })",
  "propagate: true": "createFetch({ $ })",
  "{ ratio: 0.5, of: 20 }": "Breaker.make({ failures: $ })",
  "({ attempt, error, elapsed, previousDelay }) => duration": "retry(fn, { backoff: $ })",
  "poll(op, options)": "{ const op = Effect.succeed(Try.stop(1)); Try.$ }",
  "apply(fn, ...args)": "{ const fn = Try.succeed((n: number) => n); Try.$ }",
  "repo(url, { branch, quiet, retry })": "{ const retry = policy; $ }",
  "Result.merge(Try.run(fn))": "{ const fn = () => 1; $ }",
  "retry(load())": refused("$"),
  "retries: 3": refused("retry(fn, { $ })"),
  "fetch(url, { attempts: 2 })": refused("$")
}

/** Not calls of ours: fields of an error, settings, a compiler's option, a log line, Jest's API. */
const notCode = /^((isR|r)etryable|preset|moduleResolution|payments): |^jitter: true$|^jest\.|×/

/** A list of fields, such as `{ kind, retryAfter }`, or a method by its name alone. */
const isName = (span) => /^\{[\w\s,]*\}$|^\{ retries: \[|^(clone|return|state)\(\)$/.test(span)

const isSnippet = (span) => /\(|^\{|^\w+: /.test(span) && !notCode.test(span) && !isName(span)

const takers = {
  "docs/http.md": "createFetch($)",

  "docs/streams.md": "retryStart(async function* () { yield { type: url } }, $)",
  "docs/effect.md": "retry(op, $)"
}

const statementOf = (page, { span, option, owner = "" }) => {
  const code = span.replaceAll("…", "anything")
  const into = (template, text) => template.replace("$", () => text)
  const taken = (options) => into(takers[page] ?? "retry(fn, $)", options)
  if (Object.hasOwn(settings, span)) return into(settings[span], code)
  if (span.startsWith("{")) return taken(code)
  if (/^\w+: /.test(span)) return taken(`{ ${code} }`)
  if (span.startsWith("(")) return taken(`{ ${option}: ${code} }`)
  if (span.startsWith("throw ")) return `() => { ${code} }`
  // A name alone is an export or an option.
  if (/^@?\w+$/.test(span)) {
    const name = span.replace("@", "")
    return new RegExp(`\\b${name}\\b`).test(imports("")) ? name : `"${name}" satisfies OptionName`
  }
  return owner + code
}

const snippetsInTables = (page) =>
  tablesOf(page).flatMap(({ header, rows }) =>
    rows.flatMap((row) => {
      // A mapping from another library: all of our side is checked, names too.
      if (header[1] === "Here") return spansIn(row[1]).map((span) => ({ span }))
      const owner = /^`(\w+\.)`$/.exec(header[0])?.[1]
      const [option] = spansIn(row[0])
      return row.flatMap((cell, column) =>
        spansIn(cell)
          .filter(isSnippet)
          .map((span) => ({ span, option, ...(column === 0 && { owner }) }))
      )
    })
  )

export const snippetsOf = (page) => [
  ...snippetsInTables(page),
  ...spansIn(proseOf(page).replace(/^\|.*$/gm, ""))
    .filter(isSnippet)
    .map((span) => ({ span }))
]

export const programOfSnippets = (page) => ({
  name: `${page.replace(/^docs\/|\.md$/g, "")}-snippets`,
  code: [
    imports(/effect|try-and-trap/.test(page) ? "effect-retry" : "effect-retry/promise"),
    vocabulary,
    ...snippetsOf(page).map((snippet) => statementOf(page, snippet))
  ].join(";\n")
})
