// What one call remembers between attempts. The Schedule and the loop both keep one, so they treat the
// budget, enclosing calls and telemetry alike.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { Random } from "effect/Random"
import { currentSerial, markExhausted } from "../errors/exhausted.ts"
import { decide, type Failure, type Wait } from "./decide.ts"
import { reportGiveUp } from "./enclosing.ts"
import type { Reason } from "./options.ts"
import type { Settings } from "./settings.ts"
import { recordGiveUp } from "./telemetry.ts"
import { monotonic } from "./time.ts"

/** Whether the error could have been retried, had a limit not been reached. */
export const isLimit = (reason: Reason): boolean => reason !== "permanent" && reason !== "retryIf"

export const asEffect = <A, E>(value: A | Effect.Effect<A, E>): Effect.Effect<A, E> =>
  (Effect.isEffect(value) ? value : Effect.succeed(value)) as Effect.Effect<A, E>

/** Credits the budget as a first attempt starts. Returns the time, unless there was no need to read it. */
export const begin = (
  settings: Settings,
  context: Context.Context<never>,
  timed: boolean
): number | undefined => {
  if (!timed && !settings.budget) return undefined
  const now = monotonic(context)
  settings.budget?.deposit(now)
  return now
}

export class Course<S extends Settings = Settings> {
  readonly settings: S
  context: Context.Context<never>
  wait: Wait | undefined = undefined
  /** The ledger of exhausted errors when the attempt began. */
  serial: number = currentSerial()
  /** When this call funded the budget, until that is taken back. */
  depositedAt: number | undefined

  constructor(settings: S, context: Context.Context<never>, began: number | undefined) {
    this.settings = settings
    this.context = context
    this.depositedAt = began
  }

  now(): number {
    return monotonic(this.context)
  }

  /** The decision, with the budget asked last. Only a budget that is elsewhere makes it an Effect. */
  judge(failure: Failure, scheduled?: number): Wait | Reason | Effect.Effect<Wait | Reason> {
    const verdict = decide(
      this.settings,
      this.wait,
      failure,
      () => Context.get(this.context, Random).nextDoubleUnsafe(),
      scheduled
    )
    if (typeof verdict === "string") return verdict
    this.wait = verdict
    this.revoke()
    if (!this.settings.budget || this.settings.protocol?.isFree(failure.error)) return verdict
    const ifPaid = (paid: boolean): Wait | Reason => (paid ? verdict : "budget")
    const paid = this.withdraw()
    return typeof paid === "boolean" ? ifPaid(paid) : Effect.map(paid, ifPaid)
  }

  withdraw(): boolean | Effect.Effect<boolean> {
    return this.settings.budget?.withdraw(this.now()) ?? true
  }

  /** Tells the budget, enclosing calls and the metrics that this call is over. */
  giveUp(error: unknown, reason: Reason): Effect.Effect<void> {
    if (isLimit(reason)) {
      this.revoke()
      markExhausted(error)
      reportGiveUp(this.context, error)
    }
    return this.settings.name === undefined ? Effect.void : recordGiveUp(this.settings.name, reason)
  }

  /** Takes back the deposit, once. */
  revoke(): void {
    if (this.depositedAt !== undefined) this.settings.budget?.revoke(this.depositedAt)
    this.depositedAt = undefined
  }
}
