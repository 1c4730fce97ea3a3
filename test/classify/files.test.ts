import { execFileSync } from "node:child_process"
import { closeSync, constants, mkdirSync, openSync, readSync, writeFileSync } from "node:fs"
import { readFile } from "node:fs/promises"
import { NodeFileSystem } from "@effect/platform-node"
import { Effect, FileSystem } from "effect"
import { classify } from "effect-retry"
import { expect, it, onTestFinished } from "vitest"
import { exec, scratchFolder } from "../support/process.ts"
import { attemptsFor, failureOf } from "../support/failures.ts"

it.each([
  ["ENOENT", (folder) => readFile(`${folder}/missing`)],
  ["EISDIR", (folder) => readFile(folder)],
  ["ENOTDIR", (folder) => readFile(`${folder}/file/inside`)],
  ["EEXIST", (folder) => mkdirSync(`${folder}/file`)],
  ["EACCES", (folder) => execFileSync(`${folder}/file`)],
  ["ERR_INVALID_ARG_TYPE", () => readFile(undefined)]
])("%s is permanent", async (code, act) => {
  const folder = scratchFolder()
  writeFileSync(`${folder}/file`, "")
  const error = await failureOf(() => act(folder))
  expect([error.code, classify(error)]).toEqual([code, { kind: "permanent" }])
  expect(await attemptsFor(() => act(folder))).toBe(1)
})

it("EAGAIN is unapplied", async () => {
  const pipe = `${scratchFolder()}/pipe`
  execFileSync("mkfifo", [pipe])
  const descriptor = openSync(pipe, constants.O_RDWR | constants.O_NONBLOCK)
  onTestFinished(() => closeSync(descriptor))
  const error = await failureOf(() => readSync(descriptor, Buffer.alloc(1)))
  expect([error.code, classify(error)]).toEqual(["EAGAIN", { kind: "unapplied" }])
})

it("EMFILE is unapplied", async () => {
  const script = `
    import { openSync } from "node:fs"
    import { classify } from "effect-retry/promise"
    try { for (;;) openSync("package.json") } catch (error) { console.log(error.code, classify(error).kind) }`
  const limited = `ulimit -n 256 && exec "$0" --input-type=module --eval "$1"`
  expect((await exec("sh", ["-c", limited, process.execPath, script])).stdout).toBe("EMFILE unapplied\n")
})

it("sees through Effect's PlatformError", async () => {
  const read = Effect.flatMap(FileSystem.FileSystem, (fs) => fs.readFile(`${scratchFolder()}/missing`))
  const error = await Effect.runPromise(Effect.flip(Effect.provide(read, NodeFileSystem.layer)))
  expect(classify(error)).toEqual({ kind: "permanent" })
})
