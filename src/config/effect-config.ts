// A provider promises only to answer for a path. Many also list the keys below one, which finds any spelling;
// but of layered providers only the first lists. So we list, and then ask by name for what is still missing.
import * as Config from "effect/Config"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { Policy } from "../policy/policy.ts"
import { type Entry, policyFromEntries } from "./decode.ts"
import { checkPrefix, sortOut } from "./env.ts"
import { orIssue } from "./schema.ts"
import { SETTING_NAMES, settingNamed } from "./settings.ts"
import { fold } from "./spelling.ts"
import { adviceForStray, NOTED_NAMES } from "./unknown-keys.ts"

type Path = ReadonlyArray<string>

const Leaf = Schema.Union([Schema.String, Schema.Array(Schema.String)])
// Only the keys matter here, so a value of any shape will do, and a node without keys has none.
const Anything = Schema.String.pipe(Schema.catchDecoding(() => Effect.succeedSome("")))
const Branch = Schema.Record(Schema.String, Anything).pipe(Schema.catchDecoding(() => Effect.succeedSome({})))

/** Each look-up may be a request to a vault, so of others' names only the commonest are asked for. */
const ASKED_NAMES = [...SETTING_NAMES, "retries", "maxRetries", "maxAttempts"]

const entryAt = (path: Path, key: string): Config.Config<Array<Entry>> => {
  const name = settingNamed(key)
  // What may belong to something else is not refused for its shape.
  const found: Config.Config<unknown> = Config.schema(name && name !== "log" ? Leaf : Schema.String, path)
  return Config.withDefault(
    Config.map(found, (value) => [{ label: path.join("_"), key, value }]),
    []
  )
}

const allOf = (configs: ReadonlyArray<Config.Config<Array<Entry>>>): Config.Config<Array<Entry>> =>
  Config.map(Config.all(configs), (found) => found.flat())

const isNoted = (key: string): boolean => !!(settingNamed(key) ?? adviceForStray(key))

const leadsToNoted = (key: string): boolean => {
  const start = fold(key)
  return NOTED_NAMES.some((name) => name.startsWith(start)) || isNoted(key)
}

/** A provider shows `PAY_MAX_DELAY` as a tree of words, and one word may have both a value and more words. */
const listed = (prefix: Path, words: Path): Config.Config<Array<Entry>> => {
  const [path, key] = [[...prefix, ...words], words.join("_")]
  const below = Config.flatMap(Config.withDefault(Config.schema(Branch, path), {}), (branch) =>
    allOf(
      Object.keys(branch).flatMap((word) =>
        leadsToNoted(key + word) ? [listed(prefix, [...words, word])] : []
      )
    )
  )
  return isNoted(key) ? allOf([entryAt(path, key), below]) : below
}

const unique = <A>(items: ReadonlyArray<A>, identify: (item: A) => unknown): Array<A> => {
  const seen = new Set<string>()
  return items.filter((item) => seen.size < seen.add(JSON.stringify(identify(item))).size)
}

/** The paths at which a program would ask `Config` for this setting. */
const usualPaths = (prefix: string, name: string): Array<Path> => {
  const camel = name.split(".")
  const snake = camel.map((part) => part.replace(/[A-Z]/g, "_$&").toLowerCase())
  const constant = snake.map((part) => part.toUpperCase())
  const variable = constant.join("_")
  return unique(
    [
      [prefix, variable],
      [prefix, ...constant],
      [prefix, ...camel],
      [prefix, ...snake],
      [prefix, ...snake.map((part) => part.replaceAll("_", "-"))],
      [prefix.toUpperCase(), variable],
      [`${prefix.toUpperCase()}_${variable}`]
    ],
    (path) => path
  )
}

const askedFor = (prefix: string, found: ReadonlyArray<Entry>): Config.Config<Array<Entry>> => {
  const names = new Set(found.map(({ key }) => fold(key)))
  const missing = ASKED_NAMES.filter((name) => !names.has(fold(name)))
  return allOf(missing.flatMap((name) => usualPaths(prefix, name).map((path) => entryAt(path, name))))
}

/**
 * A `Config` of a Policy, read from the keys under `prefix` as `policyFromEnv` reads variables.
 *
 * @example
 * const policy = yield* policyConfig("PAY")
 */
export const policyConfig = (prefix: string): Config.Config<Policy> => {
  const bare = checkPrefix(prefix)
  const spellings = [...new Set([bare, bare.toUpperCase(), bare.toLowerCase()])].flatMap((name) =>
    name.includes("_") ? [[name], name.split("_")] : [[name]]
  )
  const entries = Config.flatMap(allOf(spellings.map((words) => listed(words, []))), (found) =>
    Config.map(askedFor(bare, found), (more) => [...found, ...more])
  )
  return Config.mapEffect(entries, (found) => {
    // Several paths may lead to one variable.
    const { settings, warnings } = sortOut(unique(found, ({ key, value }) => [fold(key), value]))
    return Effect.andThen(
      Effect.forEach(warnings, (warning) => Effect.logWarning(warning)),
      Effect.mapError(
        orIssue(() => policyFromEntries(settings)),
        (issue) => new Config.ConfigError(new Schema.SchemaError(issue))
      )
    )
  })
}
