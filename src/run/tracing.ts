import { Clock } from "effect/Clock"
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { unwrap } from "../errors/permanent.ts"
import { kindOf } from "../policy/telemetry.ts"
import type { Operation } from "./call.ts"

/** Gives each attempt of a named policy a span. */
export const traced = (name: string | undefined, operation: Operation): Operation =>
  name === undefined
    ? operation
    : (attempt) => {
        const { call } = attempt
        const attributes = { "retry.policy": name, "retry.attempt": attempt.number }
        return Effect.acquireUseRelease(
          Effect.makeSpan(`${name} attempt`, { attributes }),
          (span) =>
            Effect.withParentSpan(
              Effect.suspend(() => operation(attempt)),
              span,
              { captureStackTrace: false }
            ),
          (span, exit) =>
            Effect.sync(() => {
              const now = Context.get(call.context, Clock).currentTimeNanosUnsafe()
              const limit = attempt.timeout ?? call.expiry
              if (exit._tag === "Success") return span.end(now, Exit.void)
              if (!limit && Cause.hasInterruptsOnly(exit.cause)) return span.end(now, exit)
              // Exporters send the error that a span ends with, and its message may hold a URL's secrets.
              const kind = kindOf(limit ?? unwrap(Cause.squash(exit.cause)))
              span.attribute("error.type", kind)
              span.end(now, Exit.fail(kind))
            })
        )
      }
