// All that telemetry shows of an error. Messages are left out: they may hold arguments or a URL's secrets.
import { peek } from "../errors/causes.ts"

/** The kind of an error: its tag, name, class or HTTP status, if that is a plain word. */
export const kindOf = (error: unknown): string => {
  let kind = peek(error, "_tag") ?? peek(error, "name") ?? peek(error, "status")
  // A subclass that sets no name inherits this one, which says nothing.
  if (kind === "Error") kind = peek(peek(error, "constructor"), "name") || kind
  if (kind === "Error") kind = peek(error, "status") ?? kind
  if (typeof kind === "number") return String(kind)
  return typeof kind === "string" && /^[\w.]{1,64}$/.test(kind) ? kind : typeof error
}
