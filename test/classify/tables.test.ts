// Rows that no server in these tests brings about, in the shapes that the clients' sources give them.
import { S3ServiceException } from "@aws-sdk/client-s3"
import { classify } from "effect-retry"
import { ReplyError } from "ioredis"
import pg from "pg"
import { SimpleError } from "redis"
import { describe, expect, it } from "vitest"

const error = (fields) => Object.assign(new Error("No"), fields)
const aws = (name, fields = {}) =>
  Object.assign(
    new S3ServiceException({ name, $fault: "client", $metadata: { httpStatusCode: 400 } }),
    fields
  )
const mongodb = (code, ...labels) => error({ code, hasErrorLabel: (label) => labels.includes(label) })
const redis = {
  unapplied: "LOADING TRYAGAIN CLUSTERDOWN MASTERDOWN READONLY BUSY NOREPLICAS",
  permanent: "WRONGTYPE WRONGPASS NOAUTH NOPERM",
  unknown: "ERR BUSYGROUP"
}

describe.each([
  [
    "AWS",
    aws,
    {
      throttled: `BandwidthLimitExceeded EC2ThrottledException LimitExceededException PriorRequestNotComplete
        ProvisionedThroughputExceededException RequestLimitExceeded RequestThrottled RequestThrottledException
        SlowDown ThrottledException Throttling ThrottlingException TooManyRequestsException
        TransactionInProgressException`,
      uncertain: "RequestTimeout RequestTimeoutException"
    }
  ],
  [
    "PostgreSQL",
    (code) => Object.assign(new pg.DatabaseError("No", 0, "error"), { severity: "ERROR", code }),
    {
      unapplied: "40001 40P01 53300 55P03 57P03 08001 08004",
      uncertain: "57P01 57P02 08006 08007 40003",
      permanent: "22012 23505 28P01 42601 42P01 3D000 25P02",
      unknown: "P0001 53100"
    }
  ],
  [
    "MySQL",
    (both) => error({ code: both.split("/")[0], sqlState: both.split("/")[1] }),
    {
      unapplied: "ER_LOCK_DEADLOCK/40001 ER_CON_COUNT_ERROR/ ER_TOO_MANY_USER_CONNECTIONS/42000",
      uncertain: "ER_LOCK_WAIT_TIMEOUT/HY000 PROTOCOL_CONNECTION_LOST ER_SERVER_SHUTDOWN/08S01",
      permanent: "ER_DUP_ENTRY/23000 ER_PARSE_ERROR/42000 ER_ACCESS_DENIED_ERROR/28000 ER_DATA_TOO_LONG/22001"
    }
  ],
  [
    "Prisma",
    (code) => error({ clientVersion: "7.0.0", [code < "P1008" ? "errorCode" : "code"]: code }),
    {
      unapplied: "P1001 P2024 P2034 P2037",
      uncertain: "P1008 P1017",
      permanent: "P1000 P2002 P2003 P2025",
      unknown: "P2028"
    }
  ],
  ["ioredis", (word) => new ReplyError(`${word} and so on`), redis],
  ["node-redis", (word) => new SimpleError(`${word} and so on`), redis],
  ["a system", (code) => error({ code }), { unapplied: "EBUSY" }],
  [
    "SQLite",
    (code) => error({ code }),
    { unapplied: "SQLITE_LOCKED_SHAREDCACHE", unknown: "SQLITE_ERROR_RETRY" }
  ]
])("%s", (_, make, kinds) => {
  it.each(Object.entries(kinds))("has codes that are %s", (kind, codes) =>
    expect(codes.split(/\s+/).filter((code) => classify(make(code)).kind !== kind)).toEqual([])
  )
})

it.each([
  [aws("Busy", { $retryable: {} }), "uncertain"],
  [aws("Busy", { $retryable: { throttling: true } }), "throttled"],
  [mongodb(112, "TransientTransactionError"), "unapplied"],
  [mongodb(91, "TransientTransactionError", "UnknownTransactionCommitResult"), "uncertain"],
  [mongodb(11000), "permanent"],
  [mongodb(8), "unknown"]
])("knows the traits and labels of error %#", (failure, kind) => expect(classify(failure).kind).toBe(kind))
