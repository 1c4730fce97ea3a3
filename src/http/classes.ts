// Each fetch library has its own `Request`, `Headers` and `FormData`.
import { peek } from "../errors/causes.ts"

/** Another library's is known by its tag, which workerd's own may lack. */
export const isA = (name: "FormData" | "Headers", value: unknown): boolean =>
  value instanceof globalThis[name] || peek(value, Symbol.toStringTag) === name

/**
 * The class to copy a value with. npm's undici and node-fetch take only their own, but a subclass of the
 * global one, such as Hono's `Headers`, may have a constructor that takes something else.
 */
export const classOf = <Class extends Function>(value: object, Global: Class): Class =>
  value instanceof Global ? Global : ((value as object).constructor as Class)
