import { chmodSync, existsSync, readFileSync, symlinkSync } from "node:fs"
import { createServer } from "node:net"
import { inspect } from "node:util"
import { InvalidPolicy } from "effect-retry"
import { repo } from "effect-retry/node"
import { afterEach, expect, it, vi } from "vitest"
import { git, gitRepository, listing, outsideFolder } from "../support/archives.ts"
import { failureOf, watch } from "../support/clients.ts"
import { answer, deadUrl, drop, listen, serve, stall } from "../support/servers.ts"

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

it("clones with the environment of a server's hook", async () => {
  const [source, server] = [gitRepository(), outsideFolder()]
  git(server, "init", "--bare")
  const hook = script(`env > "$0.env"`)
  symlinkSync(hook, `${server}/hooks/pre-receive`)
  git(source, "push", "--receive-pack=git --namespace=team receive-pack", server, "main")
  const variables = readFileSync(`${server}/hooks/pre-receive.env`, "utf8").matchAll(/^(GIT_\w+)=(.*)$/gm)
  for (const [, name, value] of variables) vi.stubEnv(name, value)
  expect(process.env).toHaveProperty("GIT_QUARANTINE_PATH")
  expect(await repo(`file://${source}`, { quiet: true }).use(version)).toBe("main")
})

it("leaves submodules empty", async () => {
  const source = gitRepository()
  git(source, "-c", "protocol.file.allow=always", "submodule", "add", gitRepository(), "vendor")
  git(source, "commit", "-m", "vendor")
  expect(await repo(source, { quiet: true }).use((dir) => listing(`${dir}/vendor`))).toEqual([])
})

const close = (socket) => socket.end()
const reset = (socket) => socket.resetAndDestroy()
const status = (code) => (socket) => socket.end(`HTTP/1.1 ${code} No\r\ncontent-length: 0\r\n\r\n`)
const packet = (line) => (line.length + 4).toString(16).padStart(4, "0") + line

it.each([
  ["http", "resets", reset, 2],
  ["http", "answers 522", status(522), 2],
  ["http", "answers 403", status(403), 1],
  ["https", "closes", close, 2],
  ["https", "resets", reset, 2],
  ["proxy", "answers 503", status(503), 2],
  ["proxy", "closes", close, 2],
  ["proxy", "resets", reset, 2],
  ["proxy", "answers 403", status(403), 1],
  ["proxy", "answers 407", status(407), 1],
  ["git", "closes", close, 2],
  ["git", "resets", reset, 2],
  ["git", "closes halfway", (socket) => socket.end(packet("version 2\n")), 2],
  ["git", "refuses", (socket) => socket.end(packet("ERR repository not exported")), 1]
])("when the other end of %s %s", async (scheme, _, act, expected) => {
  let connections = 0
  const server = createServer((socket) =>
    socket.on("error", () => {}).once("data", () => (connections++, act(socket)))
  )
  const { host } = new URL(await listen(server))
  for (const name of ["no_proxy", "NO_PROXY"]) vi.stubEnv(name, scheme === "proxy" ? "" : "127.0.0.1")
  vi.stubEnv("https_proxy", `http://${host}`)
  const { error, attempts } = await giveUp(
    `${scheme === "proxy" ? "https" : scheme}://${host}/app.git`,
    {},
    { attempts: 2 }
  )
  expect([attempts, connections], error.message).toEqual([expected, expected])
})

it.each([
  ["", 2],
  ["Warning: Permanently added the host to the list of known hosts.", 2],
  ["git@host: Permission denied (publickey).", 1]
])("when ssh ends after saying %j", async (words, expected) => {
  vi.stubEnv("GIT_SSH", script(words && `echo "${words}" >&2`))
  vi.stubEnv("GIT_SSH_VARIANT", "simple")
  vi.stubEnv("GIT_SSH_COMMAND", undefined)
  expect((await giveUp("ssh://127.0.0.1/app.git", {}, { attempts: 2 })).attempts).toBe(expected)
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

const script = (body) => {
  const path = `${outsideFolder({ script: `#!/bin/sh\n${body}\n` })}/script`
  chmodSync(path, 0o755)
  return path
}

const unauthorized = answer(401, { "www-authenticate": "Basic" })

it("asks for no password, on the terminal or in a dialog", async () => {
  const dialog = script(`touch "$0.ran"; echo x`)
  vi.stubEnv("GIT_ASKPASS", undefined)
  vi.stubEnv("SSH_ASKPASS", dialog)
  const { error, attempts } = await giveUp((await serve(unauthorized)).url)
  expect([attempts, existsSync(`${dialog}.ran`), error.message]).toEqual([
    1,
    false,
    expect.stringContaining("terminal prompts disabled")
  ])
})

it.each([
  ["GIT_ASKPASS", {}],
  ["GIT_CONFIG_VALUE_0", { GIT_CONFIG_COUNT: "1", GIT_CONFIG_KEY_0: "core.askPass" }],
  ["SSH_ASKPASS", { SSH_ASKPASS_REQUIRE: "force" }]
])("takes credentials from the program in %s %j", async (name, others) => {
  const files = overHttp(gitRepository())
  const { url } = await serve((req, res) =>
    (req.headers.authorization === `Basic ${btoa("token:token")}` ? files : unauthorized)(req, res)
  )
  const env = { GIT_ASKPASS: undefined, ...others, [name]: script("echo token") }
  for (const [key, value] of Object.entries(env)) vi.stubEnv(key, value)
  expect(await repo(url, { quiet: true }).use(version)).toBe("main")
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
