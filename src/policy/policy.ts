import * as Cause from "effect/Cause"
import { Clock } from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import type * as Pull from "effect/Pull"
import * as Schedule from "effect/Schedule"
import { currentSerial, exhaustedSince } from "../errors/exhausted.ts"
import type { DeadlineExceeded } from "../errors/failures.ts"
import { asEffect, begin, Course } from "./course.ts"
import { inheritedTime } from "./enclosing.ts"
import { type Settings, SettingsKey } from "./settings.ts"
import { recordRetry } from "./telemetry.ts"
import { StandIn, Watcher } from "./watcher.ts"

/**
 * An immutable `Schedule` for errors of type `E`. Its output is the number of attempts so far.
 * `Raised` is what `retry` may add to the error type: `DeadlineExceeded`, or `never` with no deadline.
 */
export interface Policy<in E = unknown, out Raised = DeadlineExceeded> extends Schedule.Schedule<number, E> {
  readonly "~effect-retry/Policy": { readonly raised?: Raised }
}

type Step = (now: number, error: unknown) => Pull.Pull<[number, Duration.Duration], never, number>

const startCall = (own: Settings, fiber: Fiber.Fiber<unknown, unknown>): Step => {
  const settings = fiber.getRef(StandIn)?.(own) ?? own
  const course = new Course(settings, fiber.context, begin(settings, fiber.context, false))
  let start = fiber.getRef(Clock).currentTimeMillisUnsafe()
  let attemptStart = start
  let attempt = 0
  const watcher = fiber.getRef(Watcher)
  watcher?.(0)

  return (now, error) =>
    Effect.withFiber(({ context }) => {
      // Durable drivers give each step a Random of its own, so that a replay draws the same wait.
      course.context = context
      // They also replay steps at times of their own, which may lie before the set-up.
      start = Math.min(start, now)
      exhaustedSince(error, course.serial)
      const judged = course.judge({
        error,
        attempt: ++attempt,
        elapsed: now - start,
        ranFor: now - attemptStart,
        inheritedTime: inheritedTime(context),
        spent: false,
        rejected: false
      })
      return Effect.flatMap(asEffect(judged), (verdict): ReturnType<Step> => {
        if (typeof verdict === "string")
          return Effect.andThen(course.giveUp(error, verdict), Cause.done(attempt))
        attemptStart = now + verdict.delay
        course.serial = currentSerial()
        watcher?.(verdict.delay)
        const { name } = settings
        const recorded = name === undefined ? Effect.void : recordRetry(name, attempt, error, verdict.delay)
        return Effect.as(recorded, [attempt, Duration.millis(verdict.delay)])
      })
    })
}

export const toPolicy = <E, Raised>(settings: Settings): Policy<E, Raised> => {
  const schedule = Schedule.fromStep(Effect.withFiber((fiber) => Effect.succeed(startCall(settings, fiber))))
  return Object.freeze(Object.assign(schedule, { "~effect-retry/Policy": {}, [SettingsKey]: settings }))
}
