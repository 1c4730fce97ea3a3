import { Trap } from "effect-retry/promise"
import { existsSync, readFileSync, rmSync } from "node:fs"
import { pushd, repo, tarball, tempDir } from "effect-retry/node"
import { git, gitRepository, listing, outsideFolder } from "../support/archives.ts"
import { interrupt } from "../support/script.ts"
import { file, serve } from "../support/servers.ts"
import { expect, it } from "vitest"
import { thrower } from "../support/timers.ts"

class LookupError extends Error {}
class KeyError extends LookupError {}

it("ExceptionTrap tells whether it caught, the error, its type and its stack, for subclasses too", () => {
  const trap = Trap.make({ only: LookupError })
  expect(trap.failed).toBe(false)
  trap.run(function lookUp() {
    throw new KeyError("id")
  })
  expect([trap.failed, trap.last.message, trap.last.constructor]).toEqual([true, "id", KeyError])
  expect(trap.last.stack).toContain("lookUp")
})

it("ExceptionTrap lets other errors through", () => {
  expect(() => Trap.make({ only: KeyError }).run(thrower(new LookupError()))).toThrow(LookupError)
})

it("has passes, raises and suppress as wrappers", () => {
  const results = (wrap) => ["[1]", "["].map((text) => wrap(JSON.parse, { only: SyntaxError })(text))
  expect(results(Trap.passes)).toEqual([true, false])
  expect(results(Trap.raises)).toEqual([false, true])
  expect(results(Trap.suppress)).toEqual([[1], undefined])
})

it.each([
  ["error", 1],
  ["suppress", 0],
  ["ignore", "SIGINT"]
])("has on_interrupt(%s)", async (mode, ended) => {
  const script = `await onInterrupt("${mode}")((signal) => retry(() => Promise.reject(), { ...wait, signal }))`
  expect((await interrupt(script)).ended).toBe(ended)
})

it("has pushd, and temp_dir with a custom remover", async () => {
  const [before, removed] = [process.cwd(), []]
  const remover = (path) => rmSync(removed[removed.push(path) - 1], { recursive: true })
  const inside = await tempDir({ remover }).use((dir) => pushd(dir).use(() => process.cwd()))
  expect([removed, existsSync(inside), process.cwd()]).toEqual([[inside], false, before])
})

it("has tarball, named after the file and stripped, and tarball_cwd", async () => {
  const { url } = await serve(file(git(gitRepository(), "archive", "--format=tgz", "--prefix=top/", "HEAD")))
  const archive = tarball(`${url}/app-1.0.tar.gz`)
  const home = outsideFolder()
  await pushd(home).use(async () => {
    expect(await archive.use((dir) => pushd(dir).use(() => [process.cwd(), listing(".")]))).toEqual([
      `${home}/app-1.0`,
      ["src", "src/a.txt", "version"]
    ])
    await expect(archive.use(() => archive.use(listing))).rejects.toMatchObject({ kind: "exists" })
  })
  expect(listing(home)).toEqual([])
})

it("has repo_context, with a branch", async () => {
  const clone = repo(gitRepository(), { branch: "next", quiet: true })
  expect(await clone.use((dir) => readFileSync(`${dir}/version`, "utf8"))).toBe("next")
})
