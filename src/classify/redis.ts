// ioredis and node-redis. Redis puts its code in the first word of a reply.
import { peek } from "../errors/causes.ts"
import type { Kind } from "./kind.ts"
import { kindIn, nameOf, type Table, textAt } from "./table.ts"

const REPLIES: Table = [
  ["unapplied", /^(LOADING|TRYAGAIN|CLUSTERDOWN|MASTERDOWN|READONLY|BUSY|NOREPLICAS) /],
  ["permanent", /^(WRONGTYPE|WRONGPASS|NOAUTH|NOPERM) /]
]

export const redisKind = (error: object): Kind | undefined => {
  const [name, message] = [nameOf(error), textAt(error, "message")]
  if (/^(Reply|Simple)Error$/.test(name)) return kindIn(REPLIES, message)
  const isLost =
    /^(MaxRetriesPerRequest|SocketClosedUnexpectedly)Error$/.test(name) ||
    message === "Connection is closed." ||
    // ioredis's name for a command that lost its connection. Nobody aborted it.
    (name === "AbortError" && peek(error, "command"))
  return isLost ? "uncertain" : undefined
}
