// SQL databases, and Prisma. "unapplied" means that the whole transaction can be run again.
import { peek } from "../errors/causes.ts"
import type { Kind } from "./kind.ts"
import { kindIn, type Table, textAt } from "./table.ts"

const SQLSTATES: Table = [
  // A serialization failure, a deadlock, too many connections, a lock not had, no connection made.
  ["unapplied", /^(40001|40P01|53300|55P03|57P03|0800[14])$/],
  // A shutdown, a crash or a lost connection, perhaps during COMMIT.
  ["uncertain", /^(57P0[12]|0800[67]|08S01|40003)$/],
  // Bad data, constraints, logins, syntax and rights, no such database; a transaction that has failed.
  ["permanent", /^((2[238]|42|3D)...|25P02)$/]
]

/** Codes that name their own driver. MySQL's come before its SQLSTATEs, which are coarser. */
const CODES: Table = [
  ["unapplied", /^ER_(LOCK_DEADLOCK|CON_COUNT_ERROR|TOO_MANY_USER_CONNECTIONS)$/],
  // After a lock wait, MySQL rolls back the statement alone.
  ["uncertain", /^(ER_LOCK_WAIT_TIMEOUT|PROTOCOL_CONNECTION_LOST)$/],
  ["unapplied", /^SQLITE_(BUSY|LOCKED)/],
  ["permanent", /^SQLITE_(ERROR$|CONSTRAINT)/]
]

/** node:sqlite gives the number of a code, in the low byte of `errcode`. */
const SQLITE_NAMES: Record<number, string> = { 1: "ERROR", 5: "BUSY", 6: "LOCKED", 19: "CONSTRAINT" }

const PRISMA_CODES: Table = [
  // No server, no free connection, a write conflict, too many connections.
  ["unapplied", /^P(1001|2024|2034|2037)$/],
  // A timeout, a closed connection.
  ["uncertain", /^P10(08|17)$/],
  // A failed login, a unique or foreign key, no such record.
  ["permanent", /^P(1000|200[23]|2025)$/]
]

export const sqlKind = (error: object): Kind | undefined => {
  const code = textAt(error, "code")
  if (textAt(error, "clientVersion")) return kindIn(PRISMA_CODES, code || textAt(error, "errorCode"))
  if (code === "ERR_SQLITE_ERROR")
    return kindIn(CODES, `SQLITE_${SQLITE_NAMES[Number(peek(error, "errcode")) & 255]}`)
  // `pg` gives this one no code.
  if (textAt(error, "message") === "Connection terminated unexpectedly") return "uncertain"
  // PostgreSQL's `code` is a SQLSTATE, and its `severity` tells it from an application's five digits.
  return (
    kindIn(CODES, code) ?? kindIn(SQLSTATES, textAt(error, "severity") ? code : textAt(error, "sqlState"))
  )
}
