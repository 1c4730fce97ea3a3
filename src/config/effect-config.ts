import * as Config from "effect/Config"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { Policy } from "../policy/policy.ts"
import { type Entry, policyFromEntries } from "./decode.ts"
import { checkPrefix } from "./env.ts"
import { orIssue } from "./schema.ts"
import { SETTING_NAMES, settingNamed } from "./settings.ts"
import { fold } from "./spelling.ts"

const Leaf = Schema.Union([Schema.String, Schema.Array(Schema.String)])
// Only the keys matter here, so a value of any shape will do, and a node without keys has none.
const Anything = Schema.String.pipe(Schema.catchDecoding(() => Effect.succeedSome("")))
const Branch = Schema.Record(Schema.String, Anything).pipe(Schema.catchDecoding(() => Effect.succeedSome({})))

const leadsToSetting = (key: string): boolean =>
  SETTING_NAMES.some((name) => fold(name).startsWith(fold(key)))

/** A provider shows `PAY_MAX_DELAY` as a tree of words, and one word may have both a value and more words. */
const entriesUnder = (
  prefix: ReadonlyArray<string>,
  path: ReadonlyArray<string>
): Config.Config<Array<Entry>> => {
  const [full, key] = [[...prefix, ...path], path.join("_")]
  const own = settingNamed(key)
    ? Config.map(Config.withDefault(Config.schema(Leaf, full), undefined), (value) => [
        { label: full.join("_"), key, value }
      ])
    : Config.succeed([])
  const below = Config.flatMap(Config.withDefault(Config.schema(Branch, full), {}), (branch) =>
    Config.all(
      Object.keys(branch).flatMap((word) =>
        leadsToSetting(key + word) ? [entriesUnder(prefix, [...path, word])] : []
      )
    )
  )
  return Config.map(Config.all([own, below]), (found) => found.flat(2))
}

/**
 * A `Config` of a Policy, read from the keys under `prefix` as `policyFromEnv` reads variables.
 *
 * @example
 * const policy = yield* policyConfig("PAY")
 */
export const policyConfig = (prefix: string): Config.Config<Policy> => {
  const bare = checkPrefix(prefix)
  const spellings = [bare, bare.toUpperCase(), bare.toLowerCase()].flatMap((name) =>
    name.includes("_") ? [[name], name.split("_")] : [[name]]
  )
  return Config.mapEffect(Config.all(spellings.map((words) => entriesUnder(words, []))), (found) => {
    const entries = [...new Map(found.flat().map((entry) => [entry.label, entry])).values()]
    return Effect.mapError(
      orIssue(() => policyFromEntries(entries)),
      (issue) => new Config.ConfigError(new Schema.SchemaError(issue))
    )
  })
}
