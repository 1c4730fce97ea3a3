import { spawn } from "node:child_process"
import { unescape } from "node:querystring"
import { createInterface } from "node:readline"
import * as Effect from "effect/Effect"
import { messageOf, peek } from "../errors/causes.ts"
import { invalid } from "../errors/invalid-policy.ts"
import { permanent } from "../errors/permanent.ts"
import type { PolicyOr } from "../facade/retry.ts"
import * as Field from "../options/fields.ts"
import type { LoopOptions } from "../run/options.ts"
import { planOf, retryFields } from "../run/plan.ts"
import { retryWith } from "../run/retry.ts"
import { emptyFolder, newTempDir } from "./folders.ts"
import { type Resource, resource, ResourceError, retryField } from "./resource.ts"

export interface RepoOptions {
  /** A branch or a tag. */
  readonly branch?: string | undefined
  /** Keeps git's messages off stderr. */
  readonly quiet?: boolean | undefined
  readonly retry?: PolicyOr<Omit<LoopOptions, "hedge" | "until">> | undefined
}

const repoFields = {
  branch: Field.line,
  quiet: Field.boolean,
  retry: retryField
}

// Parallel attempts would share one folder.
const { hedge: _, until, ...cloneFields } = retryFields

const ENVIRONMENT = {
  // git tells failures apart only in words, so they must be the untranslated ones.
  LC_ALL: "C",
  GIT_TERMINAL_PROMPT: "0",
  GIT_ASKPASS: "",
  GCM_INTERACTIVE: "never",
  SSH_ASKPASS_REQUIRE: "never",
  // Inside a git hook, these point at the caller's own repository.
  GIT_DIR: undefined,
  GIT_WORK_TREE: undefined,
  GIT_INDEX_FILE: undefined
}

const NETWORK_FAILURE = new RegExp(
  [
    "could not resolve (host|proxy)|failed to connect|couldn't connect|unable to connect|unable to look up",
    "connection (refused|reset|closed|timed out)|operation timed out|operation too slow|network is unreachable|no route to host",
    "empty reply from server|(recv|send) failure|transfer closed|early eof|hung up unexpectedly|unexpected disconnect",
    "non-properly terminated|ssl_error_syscall|not closed cleanly|rpc failed; curl (?!22)",
    "(returned error:|rpc failed; http) (408|429|500|502|503|504)"
  ].join("|"),
  "i"
)

const MAX_LINES = 20

/** Hides user info and queries in URLs, and the URL's own secrets wherever else they turn up. */
const redactor = (url: string): ((line: string) => string) => {
  const userInfo = /^[^/]*\/\/(.*)@/.exec(url)?.[1] ?? ""
  const secrets = [userInfo.slice(userInfo.indexOf(":") + 1), /\?(.*)/.exec(url)?.[1] ?? ""].flatMap(
    (each) => [each, unescape(each)]
  )
  return (line) =>
    secrets
      .filter((secret) => secret.length >= 4)
      .reduce((text, secret) => text.replaceAll(secret, "***"), line)
      .replace(/\/\/[^\s/]*@/g, "//")
      .replace(/(:\/\/[^\s'?]*)\?[^\s']*/g, "$1")
}

const clone = (
  url: string,
  folder: string,
  { branch, quiet }: Field.Checked<typeof repoFields>
): Effect.Effect<void, unknown> =>
  Effect.callback((resume) => {
    const flags = [...(quiet ? ["--quiet"] : []), ...(branch ? [`--branch=${branch}`] : [])]
    // A session of its own has no terminal for ssh to ask on, and can be ended with all its helpers.
    const detached = process.platform !== "win32"
    const git = spawn("git", ["-c", "protocol.ext.allow=never", "clone", ...flags, "--", url, folder], {
      env: { ...process.env, ...ENVIRONMENT },
      stdio: ["ignore", "ignore", "pipe"],
      detached
    })

    const redact = redactor(url)
    const lines: Array<string> = []
    createInterface(git.stderr).on("line", (line) => {
      if (!quiet) console.error("%s", redact(line))
      if (!line.startsWith("Cloning into") && lines.push(redact(line)) > MAX_LINES) lines.shift()
    })
    // Not as `cause`: a spawn error lists the arguments, and so the URL.
    git.on("error", (error) => {
      const message = `repo could not start git (${String(peek(error, "code"))}). Is it installed?`
      resume(Effect.fail(permanent(new ResourceError({ kind: "missingTool", message }))))
    })
    git.on("close", (code) => {
      if (code === 0) return resume(Effect.void)
      const error = new ResourceError({ kind: "git", message: `git clone failed: ${lines.join("\n")}` })
      // Names in quotes are the caller's text, and say nothing about the network.
      resume(
        Effect.fail(NETWORK_FAILURE.test(error.message.replace(/'[^'\s]*'/g, "")) ? error : permanent(error))
      )
    })

    return Effect.callback<void>((stopped) => {
      git.on("close", () => stopped(Effect.void))
      try {
        process.kill(detached ? -git.pid! : git.pid!, "SIGKILL")
      } catch {
        // It has just ended by itself.
      }
    })
  })

/**
 * Clones a git repository into a temporary folder, with no shell and no password prompt.
 * Network failures are retried.
 *
 * @example
 * await repo("https://example.com/app.git", { branch: "v2" }).use((dir) => build(dir))
 */
export const repo = (source: string | URL, options?: RepoOptions): Resource =>
  resource(() => {
    const url = source instanceof URL ? source.href : source
    if (!Field.line.read(url))
      throw invalid("url", typeof url === "string" ? redactor(url)(url) : url, Field.line.advice)
    const values = Field.readOptions(options, repoFields)
    const plan = planOf(values.retry, cloneFields)
    return Effect.tap(newTempDir(), (folder) =>
      Effect.mapError(
        retryWith(plan, () => Effect.andThen(emptyFolder(folder), clone(url, folder, values))),
        (cause) =>
          cause instanceof ResourceError
            ? cause
            : new ResourceError({ kind: "git", message: `git clone failed: ${messageOf(cause)}`, cause })
      )
    )
  })
