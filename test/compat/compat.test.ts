// Each folder in releases/ holds the programs from one release's docs, and its API. They are never edited.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs"
import { describe, expect, it } from "vitest"
import { needsPostgres, needsRedis, runBlock, typeCheck } from "../docs/run.ts"
import { startPostgres } from "../support/postgres.ts"
import { root, scratchFolder } from "../support/process.ts"
import { redisUrlFor } from "../support/redis.ts"
import { goneFrom, surfaceOf } from "./surface.ts"

const releases = `${root}test/compat/releases`

describe.each(readdirSync(releases))("release %s", (release) => {
  const read = (file) => readFileSync(`${releases}/${release}/${file}`, "utf8")
  const programs = readdirSync(`${releases}/${release}`)
    .filter((file) => file.endsWith(".ts"))
    .map((file) => ({ name: file.slice(0, -3), code: read(file) }))

  it("has lost nothing from its API", () => {
    expect(goneFrom(root, JSON.parse(read("api.json")))).toEqual([])
  })

  it("type-checks every program", () => typeCheck(programs))

  it.each(programs)("runs $name", async (block) =>
    runBlock(block, {
      ...(needsRedis(block) && { REDIS_URL: await redisUrlFor(block) }),
      ...(needsPostgres(block) && { DATABASE_URL: (await startPostgres()).url })
    })
  )
})

describe("the check itself", () => {
  const released = `
    interface Helper { attempts?: number; jitter?: "none" | "full"; onRetry?: (event: { delay: number }) => void }
    export declare const retry: (fn: () => void, options?: Helper) => Promise<{ value: string }>
    export declare const none: {}
    export type Reason = "attempts" | "budget"
    export {}`

  const packageOf = (declarations, entry = ".") => {
    const folder = scratchFolder()
    const exports = { [entry]: { types: "./dist/index.d.ts" } }
    mkdirSync(`${folder}/dist`)
    writeFileSync(`${folder}/package.json`, JSON.stringify({ name: "p", exports }))
    writeFileSync(`${folder}/dist/index.d.ts`, declarations)
    return folder
  }

  it("names each export, option, field and member that is gone", () => {
    const next = released
      .replace("export declare const none: {}", "")
      .replace("attempts?: number;", "")
      .replace("delay", "wait")
      .replace("value", "result")
      .replace(' | "budget"', "")
    expect(goneFrom(packageOf(next), surfaceOf(packageOf(released)))).toEqual([
      "p#retry (1) .attempts",
      "p#retry (1) .onRetry (0) .delay",
      "p#retry () <0> .value",
      "p#none",
      'p#Reason:type "budget"'
    ])
  })

  it("misses an entry", () => {
    expect(goneFrom(packageOf(released, "./other"), surfaceOf(packageOf(released)))).toHaveLength(3)
  })

  it("lets a type grow, and a helper type change its name", () => {
    const next = released
      .replaceAll("Helper", "Options")
      .replace("fn: () => void, options?: Options", "...args: [fn: () => void, options?: Options]")
      .replace("attempts?: number", "attempts?: number | string; unref?: boolean")
      .replace('"none" | "full"', "string")
    expect(goneFrom(packageOf(next), surfaceOf(packageOf(released)))).toEqual([])
  })

  it("fails when a program prints something else", async () => {
    await expect(runBlock({ code: "console.log(2) // => 1" })).rejects.toThrow(/\[ '2' \].*\[ '1' \]/)
  })
})
