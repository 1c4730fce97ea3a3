import * as Context from "effect/Context"
import { invalid } from "../errors/invalid-policy.ts"
import type { Policy } from "../policy/policy.ts"
import { warnOnStderr } from "../telemetry/logs.ts"
import { type Entry, policyFromEntries } from "./decode.ts"
import { settingNamed, SETTINGS } from "./settings.ts"
import { clean } from "./spelling.ts"
import { adviceForStray, MAX_NAMED } from "./unknown-keys.ts"

/** The prefix without the underscore that may end it. */
export const checkPrefix = (prefix: unknown): string => {
  const bare = typeof prefix === "string" ? prefix.trim().replace(/[_.-]+$/, "") : ""
  if (bare === "") throw invalid("prefix", prefix, `must be the start of the variables' names, such as "PAY"`)
  return bare
}

const isSetting = ({ key, value }: Entry): boolean => {
  const name = settingNamed(key)
  // Programs have their own uses for a name as common as PAY_LOG, such as a level or a path.
  return name === "log"
    ? SETTINGS.log.read(typeof value === "string" ? clean(value) : value) !== undefined
    : !!name
}

/** Of all that lies under a prefix: our settings, and a warning for each name that seems meant as one. */
export const sortOut = (
  entries: ReadonlyArray<Entry>
): { settings: Array<Entry>; warnings: Array<string> } => {
  const warnings: Array<string> = []
  for (const { label, key, value } of entries) {
    if (warnings.length === MAX_NAMED) break
    const isSet = typeof value === "string" ? clean(value) !== "" : value !== undefined
    const advice = isSet && adviceForStray(key)
    if (advice) warnings.push(`${label} is ignored: it ${advice}`)
  }
  return { settings: entries.filter(isSetting), warnings }
}

/**
 * A Policy from variables such as `PAY_ATTEMPTS` and `PAY_MAX_DELAY`. Other variables under the prefix are
 * left alone, with a warning on stderr for one such as `PAY_RETRIES`. Throws `InvalidPolicy`, naming every bad
 * variable.
 *
 * @example
 * const policy = policyFromEnv("PAY")
 */
export const policyFromEnv = (
  prefix: string,
  env: Readonly<Record<string, string | undefined>> = globalThis.process?.env
): Policy => {
  const start = checkPrefix(prefix).toLowerCase()
  if (typeof env !== "object" || env === null) throw invalid("env", env, "must be an object of variables")
  const { settings, warnings } = sortOut(
    Object.keys(env).flatMap((name) => {
      const label = name.trim()
      const key = label.slice(start.length)
      const isUnder = label.toLowerCase().startsWith(start) && /^[_.-]/.test(key)
      return isUnder ? [{ label, key, value: env[name] }] : []
    })
  )
  for (const warning of warnings) warnOnStderr(warning, Context.empty())
  return policyFromEntries(settings)
}
