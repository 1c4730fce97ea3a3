import { existsSync } from "node:fs"
import { dirname, join } from "node:path"
import { expect, it } from "vitest"
import { root } from "../support/process.ts"
import { codeBlocks, pages, programs, textOf } from "./blocks.ts"
import { needsPostgres, needsRedis, runBlock, typeCheck } from "./run.ts"

it("type-checks every program", () => typeCheck(programs))

// The tests of Redis and PostgreSQL run the others.
it.each(programs.filter((block) => !needsRedis(block) && !needsPostgres(block)))("runs $name", (block) =>
  runBlock(block)
)

it.each(pages)(
  "has in %s only programs and commands, and names only scripts and files that exist",
  (page) => {
    const text = textOf(page)
    const { scripts } = JSON.parse(textOf("package.json"))
    const links = Array.from(text.matchAll(/\]\((?!https?:|#)([^)#]+)/g), ([, link]) =>
      join(root, dirname(page), link)
    )
    expect(codeBlocks(page).filter(({ language }) => !["ts", "js", "sh"].includes(language))).toEqual([])
    expect(
      Array.from(text.matchAll(/npm run ([\w:]+)/g), ([, name]) => name).filter((name) => !(name in scripts))
    ).toEqual([])
    expect(links.filter((path) => !existsSync(path))).toEqual([])
  }
)

it("lists every page in the README", () => {
  expect(pages.slice(1).filter((page) => !textOf("README.md").includes(`(${page})`))).toEqual([])
})
