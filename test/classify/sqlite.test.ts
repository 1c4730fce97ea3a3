import { DatabaseSync } from "node:sqlite"
import BetterSqlite from "better-sqlite3"
import { classify, retry } from "effect-retry/promise"
import { describe, expect, it, onTestFinished } from "vitest"
import { scratchFolder } from "../support/process.ts"
import { attemptsFor, failureOf } from "../support/failures.ts"

describe.each([
  ["node:sqlite", DatabaseSync],
  ["better-sqlite3", BetterSqlite]
])("%s", (_, Database) => {
  const twoConnections = () => {
    const path = `${scratchFolder()}/db`
    const both = [new Database(path, { timeout: 0 }), new Database(path, { timeout: 0 })]
    onTestFinished(() => both.forEach((db) => db.close()))
    both[0].exec("pragma journal_mode = wal; create table t (id unique not null); insert into t values (1)")
    return both
  }
  const kindOf = async (db, sql) => classify(await failureOf(() => db.exec(sql))).kind

  it.each(["insert into t values (1)", "insert into t values (null)", "selec 1", "select * from missing"])(
    "%s is permanent",
    async (sql) => expect(await kindOf(twoConnections()[0], sql)).toBe("permanent")
  )

  it("a database that another connection writes is unapplied", async () => {
    const [db, other] = twoConnections()
    other.exec("begin immediate")
    expect(await kindOf(db, "insert into t values (2)")).toBe("unapplied")
  })

  it("spends one attempt on a constraint, and outlasts a lock", async () => {
    const [db, other] = twoConnections()
    expect(await attemptsFor(() => db.exec("insert into t values (1)"))).toBe(1)
    other.exec("begin immediate")
    const options = { classify, idempotent: false, delay: 0, onRetry: () => void other.exec("commit") }
    await retry(() => db.exec("insert into t values (2)"), options)
    expect(other.prepare("select id from t").all()).toHaveLength(2)
  })

  it("a stale snapshot, which has an extended code, is unapplied", async () => {
    const [db, other] = twoConnections()
    db.exec("begin; select * from t")
    other.exec("insert into t values (2)")
    expect(await kindOf(db, "insert into t values (3)")).toBe("unapplied")
  })
})
