/**
 * The class to copy a value with. npm's undici and node-fetch take only their own, but a subclass of the
 * global one, such as Hono's `Headers`, may have a constructor that takes something else.
 */
export const classOf = <Class extends Function>(value: object, Global: Class): Class =>
  value instanceof Global ? Global : ((value as object).constructor as Class)
