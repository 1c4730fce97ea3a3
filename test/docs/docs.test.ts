import { expect, it } from "vitest"
import { pages, programs } from "./blocks.ts"
import { needsPostgres, needsRedis, runBlock, typeCheck } from "./run.ts"
import { programOfSnippets, snippetsOf } from "./snippets.ts"

it("type-checks every program, and the snippets in sentences and tables", async () => {
  const manual = pages.filter((page) => page !== "docs/contributing.md")
  expect(snippetsOf("docs/migrating.md").length).toBeGreaterThan(200)
  await typeCheck([...programs, ...manual.map(programOfSnippets)])
})

// The tests of Redis and PostgreSQL run the others.
it.each(programs.filter((block) => !needsRedis(block) && !needsPostgres(block)))("runs $name", (block) =>
  runBlock(block)
)
