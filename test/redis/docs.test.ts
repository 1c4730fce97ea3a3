import { it } from "vitest"
import { programs } from "../docs/blocks.ts"
import { needsRedis, runBlock } from "../docs/run.ts"
import { redisUrlFor } from "../support/redis.ts"

it.each(programs.filter(needsRedis))("runs $name", async (block) =>
  runBlock(block, { REDIS_URL: await redisUrlFor(block) })
)
