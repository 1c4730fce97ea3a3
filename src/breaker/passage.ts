// One call's way through its Breaker, and then through its Throttle if it has one.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as CircuitBreaker from "effect/persistence/CircuitBreaker"
import { someCause } from "../errors/causes.ts"
import { CircuitOpen } from "../errors/circuit-open.ts"
import { ownError } from "../errors/own-stack.ts"
import type { Reason } from "../errors/reason.ts"
import type { Heard } from "../policy/decide.ts"
import { discarder } from "../run/hooks.ts"
import type { Job } from "../run/job.ts"
import type { Work } from "../run/operation.ts"
import type { Place } from "../run/place.ts"
import { hasOwnError } from "../run/sent-away.ts"
import { Workers } from "../run/worker.ts"
import type { Circuit } from "./circuit.ts"
import { failureIn, outcomeOf } from "./outcome.ts"

type Start = Parameters<Place["inTurn"]>[0]

/** The circuit that each refusal came from. */
const refusals = new WeakMap<object, Circuit>()

export class Passage implements Place {
  readonly #circuit: Circuit
  readonly #job: Job
  readonly #inner: Place | undefined
  #isRefused = false
  #onStart: (() => void) | undefined
  /** Attempts that have been asked for and are not over, and those of them that have not started. */
  #underWay = 0
  #waiting = 0

  constructor(circuit: Circuit, job: Job, inner: Place | undefined) {
    this.#circuit = circuit
    this.#job = job
    this.#inner = inner
  }

  get dismissed(): Reason | undefined {
    return this.#isRefused ? "breaker" : this.#inner?.dismissed
  }

  get veto(): Reason | undefined {
    return this.#circuit.openFor(this.#job.call) > 0 ? "breaker" : undefined
  }

  putOff(task: () => void): boolean {
    if (this.#waiting > 0) this.#onStart = task
    return this.#waiting > 0
  }

  /** A probe goes alone. */
  isBusy(): boolean {
    return !this.#circuit.isClosed || (this.#inner?.isBusy() ?? false)
  }

  heard(error: unknown): Heard | undefined {
    return this.#inner?.heard(error)
  }

  inTurn(start: Start): Work {
    return Effect.suspend(() => (this.#underWay === 0 && this.veto ? this.#refuse() : this.#pass(start)))
  }

  #pass(start: Start): Work {
    const { call } = this.#job
    // A hedge has seen the circuit closed. If another process has just opened it, that must not end the call.
    const isHedge = this.#underWay++ > 0
    let stage: "asking" | "admitted" | "started" = "asking"
    let result: { readonly value: unknown } | undefined
    this.#waiting++

    const begin: Start = (turn) => {
      const onStart = this.#onStart
      stage = "started"
      this.#waiting--
      this.#onStart = undefined
      const work = start(turn)
      onStart?.()
      return work
    }
    const admitted = Effect.suspend(() => {
      stage = "admitted"
      if (!this.#inner) return begin()
      return isHedge ? this.#inner.inTurn(begin) : this.#queue(this.#inner, begin)
    })
    const executed = this.#circuit.execute(
      call,
      Effect.map(admitted, (value) => (result = { value }).value),
      (exit, { probe }) => {
        if (stage !== "started") return CircuitBreaker.ignored
        // A call inside this one was refused because of this very probe, and always would be: let it try.
        if (someCause(failureIn(exit)?.error, (link) => refusals.get(link) === this.#circuit))
          return probe && !this.veto ? CircuitBreaker.success : CircuitBreaker.ignored
        return outcomeOf(this.#job, exit)
      },
      isHedge ? "allow" : "fail"
    )
    const answered = Effect.catchCause(executed, (cause) =>
      stage === "asking" && Cause.hasFails(cause) ? this.#refuse() : Effect.failCause(cause)
    )
    return Effect.onExitPrimitive(answered, (exit) => {
      this.#underWay--
      if (stage !== "started") this.#waiting--
      // The call may be aborted while Redis is told of its success.
      if (result && exit._tag === "Failure") discarder(call)?.(result.value)
      return undefined
    })
  }

  /** Waits in the Throttle's queue, and leaves it if the circuit opens meanwhile. */
  #queue(inner: Place, begin: Start): Work {
    const { onOpen } = this.#circuit
    let leave: () => void
    const raced = Workers.race((workers, end) => {
      onOpen.add((leave = () => end(Effect.suspend(() => this.#refuse()))))
      workers.start(
        inner.inTurn((turn) => (onOpen.delete(leave), begin(turn))),
        end
      )
    }, discarder(this.#job.call))
    return Effect.onExitPrimitive(raced, () => void onOpen.delete(leave))
  }

  #refuse(): Work {
    const { call } = this.#job
    this.#isRefused = true
    if (hasOwnError(this.#job)) return Effect.fail(call.lastError)
    const retryAfter = Math.ceil(this.#circuit.openFor(call)) || undefined
    const error = ownError(new CircuitOpen({ attempts: call.attempts, retryAfter }))
    refusals.set(error, this.#circuit)
    return Effect.fail(error)
  }
}
