// What one call remembers between attempts. The Schedule and the loop both keep one, so they treat the
// budget, enclosing calls and telemetry alike.
import { Clock } from "effect/Clock"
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
const isLimit = (reason: Reason): boolean => reason !== "permanent" && reason !== "retryIf"

export class Course<S extends Settings = Settings> {
  readonly settings: S
  readonly context: Context.Context<never>
  wait: Wait | undefined = undefined
  /** The ledger of exhausted errors when the attempt began. */
  serial: number = currentSerial()
  #depositedAt: number | undefined

  /** Pass `funded: false` when no first attempt of this call reaches the service. */
  constructor(settings: S, context: Context.Context<never>, funded = true) {
    this.settings = settings
    this.context = context
    if (funded) settings.budget?.deposit((this.#depositedAt = this.now()))
  }

  now(): number {
    return monotonic(Context.get(this.context, Clock))
  }

  /** The decision, with the budget asked last. */
  judge(failure: Failure, scheduled?: number): Effect.Effect<Wait | Reason> {
    const random = Context.get(this.context, Random)
    const verdict = decide(this.settings, this.wait, failure, () => random.nextDoubleUnsafe(), scheduled)
    if (typeof verdict === "string") return Effect.succeed(verdict)
    this.wait = verdict
    this.#revoke()
    if (!this.settings.budget || this.settings.isFree?.(failure.error)) return Effect.succeed(verdict)
    return Effect.map(this.withdraw(), (paid) => (paid ? verdict : "budget"))
  }

  withdraw(): Effect.Effect<boolean> {
    const paid = this.settings.budget?.withdraw(this.now()) ?? true
    return typeof paid === "boolean" ? Effect.succeed(paid) : paid
  }

  /** Tells the budget, enclosing calls and the metrics that this call is over. */
  giveUp(error: unknown, reason: Reason): Effect.Effect<void> {
    if (isLimit(reason)) {
      this.#revoke()
      markExhausted(error)
      reportGiveUp(this.context, error)
    }
    return this.settings.name === undefined ? Effect.void : recordGiveUp(this.settings.name, reason)
  }

  #revoke(): void {
    if (this.#depositedAt !== undefined) this.settings.budget!.revoke(this.#depositedAt)
    this.#depositedAt = undefined
  }
}
