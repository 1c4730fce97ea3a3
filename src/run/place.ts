// What stands before each attempt, and may hold it or send its call away: a Throttle, and a Breaker around that.
import type * as Effect from "effect/Effect"
import type { Reason } from "../errors/reason.ts"
import type { Heard } from "../policy/decide.ts"

/** All that the loop knows of a Breaker, so a bundle that makes none holds none of its code. */
export interface Breaking {
  /** Takes the call's `Job`, and gives a place around the one that it has so far, if any. */
  placeAround(job: object): Place
}

/** One call's standing with its Throttle or its Breaker. */
export interface Place {
  /** Why the call must give up, once it has been sent away. */
  readonly dismissed: Reason | undefined
  /** Why a retry would be sent away, if that is known before the wait. */
  readonly veto?: Reason | undefined
  /** Waits for a turn, and runs the attempt that `start` then gives. */
  inTurn(start: (turn?: Enclosure) => Effect.Effect<unknown, unknown>): Effect.Effect<unknown, unknown>
  /** If an attempt is waiting for its turn, puts `task` off until it starts, and returns true. */
  putOff(task: () => void): boolean
  /** Whether one more attempt would have to wait. */
  isBusy(): boolean
  heard(error: unknown): Heard | undefined
}

/** An attempt's turn, as the code inside it sees it. */
export interface Enclosure {
  readonly isRunning: boolean
  /** Calls a plain function so that the calls which it makes can tell that they are nested. */
  enclose<Input, A>(fn: (input: Input) => A, input: Input): A
}
