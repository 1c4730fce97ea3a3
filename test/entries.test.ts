// What each entry point loads, so that nobody pays for a part that they do not use.
import { build } from "esbuild"
import { expect, it } from "vitest"
import { root } from "./support/process.ts"

const importsOf = async (entry) => {
  const { metafile } = await build({
    absWorkingDir: root,
    entryPoints: [`src/${entry}.ts`],
    bundle: true,
    packages: "external",
    platform: "node",
    format: "esm",
    metafile: true,
    write: false
  })
  const imports = Object.values(metafile.inputs).flatMap((input) =>
    input.imports.filter((each) => each.external)
  )
  return [...new Set(imports.map((each) => each.path))].filter((path) => !path.startsWith(".")).sort()
}

const isCore = (path) => /^effect\/[A-Z]\w+$/.test(path) && !/Schema|Config|Stream|Channel/.test(path)

it.each([
  ["index", /^$/],
  ["promise", /^$/],
  ["simulation", /^$/],
  ["fetch", /^$/],
  ["server", /^node:async_hooks$/],
  ["http", /^effect\/(http\/\w+|Stream)$/],
  ["stream", /^effect\/(Stream|Channel)$/],
  ["redis", /^effect\/persistence\/Redis$/],
  ["config", /^effect\/(Schema|Config)\w*$/],
  ["testing", /^effect\/testing\/TestClock$/],
  ["node", /^(node:.+|tar)$/]
])("/%s imports Effect's core and %s", async (entry, allowed) => {
  const imports = await importsOf(entry)
  expect(imports).toContain("effect/Effect")
  expect(imports.filter((path) => !isCore(path) && !allowed.test(path))).toEqual([])
})
