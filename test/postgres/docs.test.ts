import { it } from "vitest"
import { programs } from "../docs/blocks.ts"
import { needsPostgres, runBlock } from "../docs/run.ts"
import { startPostgres } from "../support/postgres.ts"

it.each(programs.filter(needsPostgres))("runs $name", async (block) =>
  runBlock(block, { DATABASE_URL: (await startPostgres()).url })
)
