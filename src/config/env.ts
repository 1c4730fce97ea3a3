import { invalid } from "../errors/invalid-policy.ts"
import type { Policy } from "../policy/policy.ts"
import { policyFromEntries } from "./decode.ts"
import { settingNamed } from "./settings.ts"

/** The prefix without the underscore that may end it. */
export const checkPrefix = (prefix: unknown): string => {
  const bare = typeof prefix === "string" ? prefix.trim().replace(/[_.-]+$/, "") : ""
  if (bare === "") throw invalid("prefix", prefix, `must be the start of the variables' names, such as "PAY"`)
  return bare
}

/**
 * A Policy from variables such as `PAY_ATTEMPTS` and `PAY_MAX_DELAY`. Other variables under the prefix are
 * left alone. Throws `InvalidPolicy`, naming every bad variable.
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
  return policyFromEntries(
    Object.keys(env).flatMap((name) => {
      const label = name.trim()
      const key = label.slice(start.length)
      const isOurs = label.toLowerCase().startsWith(start) && /^[_.-]/.test(key) && settingNamed(key)
      return isOurs ? [{ label, key, value: env[name] }] : []
    })
  )
}
