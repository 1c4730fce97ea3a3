import * as Effect from "effect/Effect"
import { type Budget, type BudgetRule, LocalBudget } from "../limits/budget.ts"
import { type Link, unref } from "./link.ts"
import { command, type Credit, sliceWidth } from "./script.ts"

// In an outage nearly every withdrawal is refused, and asking each time would turn the storm on Redis.
const REFUSAL_HOLDS = 50

/** A budget whose books are in Redis, with a local one that keeps the same books in case Redis fails. */
export class SharedBudget implements Budget {
  readonly #key: string
  readonly #rule: BudgetRule
  readonly #timeout: number
  readonly #link: Link
  readonly #local: LocalBudget
  /** Changes in funding that Redis has not been told of, by the start of their slice. */
  readonly #unsent = new Map<number, number>()
  /** The callers' clock less ours, to tell the age of a credit when a timer sends it. */
  #clockOffset = 0
  #refusedUntil = -Infinity
  #timer: ReturnType<typeof setTimeout> | undefined
  #closed = false

  constructor(key: string, rule: BudgetRule, timeout: number, link: Link) {
    this.#key = key
    this.#rule = rule
    this.#timeout = timeout
    this.#link = link
    this.#local = new LocalBudget(rule)
  }

  deposit(now: number): void {
    this.#local.deposit(now)
    this.#clockOffset = now - performance.now()
    this.#note(now, 1)
  }

  revoke(depositedAt: number): void {
    this.#local.revoke(depositedAt)
    if (this.#rule.fundedBy === "successes") this.#note(depositedAt, -1)
  }

  withdraw(now: number): boolean | Effect.Effect<boolean> {
    if (this.#closed || !this.#link.up) {
      this.#sendSoon()
      return this.#local.withdraw(now)
    }
    if (now < this.#refusedUntil && !this.#hasNewFunds()) return false
    return Effect.promise(async () => {
      const paid = await this.#ask(true, this.#timeout, true)
      if (paid === undefined) return this.#local.withdraw(now)
      // Spent locally too, so that losing Redis does not hand out a second reserve.
      if (paid) this.#local.withdraw(now)
      this.#refusedUntil = paid ? -Infinity : now + REFUSAL_HOLDS
      return paid
    })
  }

  blank(): Budget {
    return this.#local.blank()
  }

  /** A first exchange, so that a wrong address or a missing permission shows at start-up. */
  async greet(): Promise<void> {
    // The client may still be connecting.
    await this.#ask(false, Math.max(1000, this.#timeout), true)
  }

  async flush(): Promise<void> {
    clearTimeout(this.#timer)
    this.#timer = undefined
    if (this.#link.up && this.#unsent.size > 0) await this.#ask(false, this.#timeout, true)
  }

  close(): Promise<void> {
    this.#closed = true
    return this.flush()
  }

  #note(at: number, amount: number): void {
    if (this.#closed) return
    const slice = at - (at % sliceWidth(this.#rule))
    const net = (this.#unsent.get(slice) ?? 0) + amount
    if (net === 0) this.#unsent.delete(slice)
    else this.#unsent.set(slice, net)
    this.#sendSoon()
  }

  #hasNewFunds(): boolean {
    return [...this.#unsent.values()].reduce((sum, amount) => sum + amount, 0) * this.#rule.ratio >= 1
  }

  #sendSoon(): void {
    if (this.#timer || this.#closed) return
    const send = (): void => {
      this.#timer = undefined
      this.#forgetOld()
      if (this.#link.up ? this.#unsent.size > 0 : this.#link.mayProbe)
        void this.#ask(false, this.#timeout, false)
      if (!this.#link.up && this.#unsent.size > 0) this.#sendSoon()
    }
    this.#timer = unref(setTimeout(send, Math.min(500, this.#rule.window / 10)))
  }

  #ageOf(slice: number): number {
    return Math.max(0, Math.round(performance.now() + this.#clockOffset - slice))
  }

  #forgetOld(): void {
    for (const slice of this.#unsent.keys())
      if (this.#ageOf(slice) >= this.#rule.window) this.#unsent.delete(slice)
  }

  #ask(withdraw: boolean, timeout: number, awaited: boolean): Promise<boolean | undefined> {
    // A probe carries no credits: they would be lost with it.
    const credits = this.#link.up
      ? Array.from(this.#unsent, ([slice, amount]): Credit => [this.#ageOf(slice), amount])
      : []
    if (this.#link.up) this.#unsent.clear()
    return this.#link.ask(command(this.#key, this.#rule, credits, withdraw), timeout, awaited)
  }
}
