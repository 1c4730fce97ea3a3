import { chmodSync, existsSync, readFileSync } from "node:fs"
import { inspect } from "node:util"
import { InvalidPolicy } from "effect-retry"
import { repo } from "effect-retry/node"
import { afterEach, expect, it, vi } from "vitest"
import { git, gitRepository, listing, outsideFolder } from "../support/archives.ts"
import { failureOf, watch } from "../support/clients.ts"
import { answer, deadUrl, drop, serve, stall } from "../support/servers.ts"

const version = (dir) => readFileSync(`${dir}/version`, "utf8")

afterEach(() => void vi.unstubAllEnvs())

const giveUp = async (url, options = {}, retryOptions = {}) => {
  const [retry, seen] = watch({ backoff: [1], ...retryOptions })
  const temporary = outsideFolder()
  vi.stubEnv("TMPDIR", temporary)
  const error = await failureOf(repo(url, { quiet: true, retry, ...options }).use(version))
  vi.stubEnv("TMPDIR", undefined)
  expect(listing(temporary)).toEqual([])
  return { error, attempts: seen.retries.length + 1 }
}

/** Serves a repository's files, which is git's plain HTTP protocol. */
const overHttp = (folder) => {
  git(folder, "update-server-info")
  return (req, res) => {
    const path = `${folder}/.git${req.url.split("?")[0]}`
    answer(existsSync(path) ? 200 : 404, {}, existsSync(path) ? readFileSync(path) : "")(req, res)
  }
}

it("clones a branch, even inside a git hook, and removes the clone", async () => {
  const source = gitRepository()
  vi.stubEnv("GIT_WORK_TREE", outsideFolder())
  const [dir, found] = await repo(source, { quiet: true }).use((dir) => [dir, version(dir)])
  expect([found, existsSync(dir)]).toEqual(["main", false])
  expect(await repo(new URL(`file://${source}`), { quiet: true, branch: "next" }).use(version)).toBe("next")
})

it("retries network failures", async () => {
  const server = await serve(503, drop, overHttp(gitRepository()))
  expect(await repo(server.url, { quiet: true, retry: { backoff: [1] } }).use(version)).toBe("main")
  const { error, attempts } = await giveUp(await deadUrl())
  expect([error.kind, attempts]).toEqual(["git", 4])
})

it("does not retry a missing repository or branch, and gives git's words", async () => {
  const source = gitRepository()
  for (const [url, options, words] of [
    [`${source}/missing`, {}, "does not exist"],
    [(await serve(404)).url, {}, "not found"],
    [source, { branch: "gone" }, "Remote branch gone not found"]
  ]) {
    expect(await giveUp(url, options)).toMatchObject({
      attempts: 1,
      error: { message: expect.stringContaining(words) }
    })
  }
})

it("never reads a URL or a branch as an option or a command", async () => {
  const [source, marker] = [gitRepository(), `${outsideFolder()}/ran`]
  for (const [url, branch] of [
    [`--upload-pack=touch ${marker}`],
    [`ext::touch ${marker}`],
    [`$(touch ${marker})`],
    [source, `--upload-pack=touch ${marker}`]
  ]) {
    expect((await giveUp(url, { branch })).error.kind).toBe("git")
  }
  expect(existsSync(marker)).toBe(false)
  for (const args of [
    ["a\nb"],
    [5],
    [source, { branch: "a\0" }],
    [source, { retry: { hedge: { after: 1 } } }]
  ]) {
    expect(() => repo(...args)).toThrow(InvalidPolicy)
  }
})

it("asks for no password", async () => {
  const home = outsideFolder({ ask: `#!/bin/sh\ntouch "$0.ran"\necho x` })
  chmodSync(`${home}/ask`, 0o755)
  for (const name of ["GIT_ASKPASS", "SSH_ASKPASS"]) vi.stubEnv(name, `${home}/ask`)
  const { error, attempts } = await giveUp((await serve(answer(401, { "www-authenticate": "Basic" }))).url)
  expect([attempts, listing(home), error.message]).toEqual([
    1,
    ["ask"],
    expect.stringContaining("terminal prompts disabled")
  ])
})

it("shows no credentials, in its error or on stderr", async () => {
  const printed = vi.spyOn(console, "error").mockImplementation(() => {})
  const { url } = await serve(
    answer(401, { "www-authenticate": "Basic" }),
    answer(403, { "content-type": "text/plain" }, "bad s3cret!")
  )
  for (const target of [
    url.replace("//", "//me:s3cret%21@"),
    url.replace("//", "//s3cret!@"),
    `${url}/a?token=s3cret!&b=s3cret!`
  ]) {
    const { error } = await giveUp(target, { quiet: false })
    expect(inspect(error)).not.toMatch(target.includes("?") ? /token=/ : /s3cret/)
  }
  const lines = printed.mock.calls.flat().join("\n")
  printed.mockRestore()
  expect(lines).toContain("Cloning into")
  expect(lines).not.toMatch(/token=|s3cret.*@/)
})

it("ends git and its helpers when an attempt is cut short", async () => {
  const server = await serve(stall)
  const { error } = await giveUp(server.url, {}, { attempts: 1, attemptTimeout: 1500 })
  expect(error.message).toBe("git clone failed: Attempt 1 timed out after 1500 ms")
  await server.requests[0].closed
})

it("says so when git is missing", async () => {
  vi.stubEnv("PATH", outsideFolder())
  expect(await giveUp("anywhere")).toMatchObject({ attempts: 1, error: { kind: "missingTool" } })
})
