// A Schedule that is not a Policy, as one call steps it.
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Pull from "effect/Pull"
import * as Schedule from "effect/Schedule"
import type { Reason } from "../errors/reason.ts"
import { Listener } from "../telemetry/publish.ts"
import type { AnyErrorSchedule } from "./plan.ts"

export interface ForeignSchedule {
  /** The next wait in milliseconds, or why there is none. */
  step(error: unknown): Effect.Effect<number | Reason, unknown>
}

export const openSchedule = (schedule: AnyErrorSchedule): Effect.Effect<ForeignSchedule> =>
  // A Policy wrapped inside the Schedule must not report our attempts a second time.
  Effect.map(Effect.provideService(Schedule.toStep(schedule), Listener, undefined), (step) => ({
    step: (error) =>
      Effect.clockWith((clock) =>
        Pull.catchDone(
          Effect.map(
            Effect.provideService(step(clock.currentTimeMillisUnsafe(), error), Listener, undefined),
            ([, delay]) => Duration.toMillis(delay)
          ),
          () => Effect.succeed<Reason>("schedule")
        )
      )
  }))
