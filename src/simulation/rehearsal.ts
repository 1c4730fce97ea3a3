// Runs the real decision code without a fiber, on a clock and a Random that the caller controls.
import { Clock } from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { Random, withSeed } from "effect/Random"
import * as Schedule from "effect/Schedule"
import { invalid } from "../errors/invalid-policy.ts"
import { isLimit } from "../policy/course.ts"
import type { Failure, Wait } from "../policy/decide.ts"
import { policyFields, type PolicyOptions, type Reason } from "../policy/options.ts"
import type { Settings } from "../policy/settings.ts"
import { StandIn } from "../policy/watcher.ts"
import { type Call, newCall } from "../run/call.ts"
import { askSchedule } from "../run/loop.ts"
import type { LoopOptions } from "../run/options.ts"
import { type Plan, retryFields } from "../run/plan.ts"

/** A Policy, any Schedule that needs no services, or a policy's options with `policy` and `attemptTimeout`. */
export type Simulated<E = unknown> =
  | Schedule.Schedule<unknown, E, unknown>
  | Pick<LoopOptions<never, E>, keyof PolicyOptions | "policy" | "attemptTimeout">

export const rehearsalFields = {
  ...policyFields,
  policy: retryFields.policy,
  attemptTimeout: retryFields.attemptTimeout
}

export const seeded = (seed: string | number): (() => number) => {
  const random = Effect.runSync(withSeed(Random, seed))
  return () => random.nextDoubleUnsafe()
}

const virtualClock = (now: () => number): Clock => {
  const nanos = (): bigint => BigInt(Math.round(now() * 1e6))
  return {
    currentTimeMillisUnsafe: now,
    currentTimeMillis: Effect.sync(now),
    currentTimeNanosUnsafe: nanos,
    currentTimeNanos: Effect.sync(nanos),
    monotonicTimeNanosUnsafe: nanos,
    monotonicTimeNanos: Effect.sync(nanos),
    sleep: () =>
      Effect.die(invalid("policy", "a Schedule that sleeps", "must answer at once to be simulated"))
  }
}

export class Rehearsal {
  readonly #plan: Plan
  readonly #context: Context.Context<never>
  readonly #run: <A>(effect: Effect.Effect<A, unknown>) => A

  /** `adapt` swaps whatever must not be touched, or is not known, in our plan and in any Policy inside it. */
  constructor(
    plan: Plan,
    now: () => number,
    draw: () => number,
    adapt: (settings: Settings) => Partial<Settings>
  ) {
    const standIn = <S extends Settings>(settings: S): S => ({
      ...settings,
      name: undefined,
      ...adapt(settings)
    })
    const random = {
      nextDoubleUnsafe: draw,
      nextIntUnsafe: () => Math.floor((2 * draw() - 1) * Number.MAX_SAFE_INTEGER)
    }
    this.#plan = standIn(plan)
    this.#context = Context.make(Clock, virtualClock(now)).pipe(
      Context.add(Random, random),
      Context.add(StandIn, standIn)
    )
    this.#run = Effect.runSyncWith(this.#context)
  }

  begin(): Call {
    const { schedule } = this.#plan
    const call = newCall(this.#plan, this.#context, Effect.die)
    if (schedule) call.step = this.#run(Schedule.toStep(schedule))
    return call
  }

  /** The wait before the call's next attempt, or why there is none. */
  judge(call: Call, error: unknown, elapsed: number, ranFor: number): number | Reason {
    const attempt = ++call.attempts
    const failure: Failure = {
      error,
      attempt,
      elapsed,
      ranFor,
      inheritedTime: Infinity,
      spent: false,
      rejected: false
    }
    // Budgets in memory answer at once, so only a foreign Schedule needs running.
    const verdict = call.step ? this.#run(askSchedule(call, failure)) : (call.judge(failure) as Wait | Reason)
    if (typeof verdict !== "string") return verdict.delay
    if (isLimit(verdict)) call.revoke()
    return verdict
  }
}
