// `process.exit` skips `finally` blocks and finalizers, and drops output that a pipe has not taken yet.
// So a script ends by throwing this, and the process exits when it has come out at the top.
import { errorExitCode, errorReported } from "effect/Runtime"
import * as Field from "../options/fields.ts"
import { cleanedUp, dieOf } from "./process-signals.ts"

export const exitCodeField: Field.Field<number> = Field.number(
  "a whole number from 0 to 255",
  (code) => Number.isInteger(code) && code >= 0 && code <= 255
)

export class ScriptExit extends Error {
  // The name that a Trap lets through, and the flag that stops a retry.
  override readonly name = "AbortError"
  readonly retryable = false
  override readonly [errorReported] = false
  override readonly [errorExitCode]: number
  /** The process is to die of this, as if nobody had listened. */
  readonly signal: NodeJS.Signals | undefined

  constructor(code: number, signal: NodeJS.Signals | undefined) {
    super(`The script is ending with status ${code}`)
    this[errorExitCode] = code
    this.signal = signal
  }
}

const drained = (stream: NodeJS.WriteStream): Promise<unknown> =>
  new Promise((resolve) => stream.write("", resolve))

let pending: ScriptExit | undefined

const keepStatus = (): void => {
  process.exitCode = pending![errorExitCode]
}

const atTheTop = (error: unknown): void => {
  if (!(error instanceof ScriptExit)) console.error(error)
  void cleanedUp()
    .then(() => Promise.all([drained(process.stdout), drained(process.stderr)]))
    .then(() => (pending?.signal ? dieOf(pending.signal) : process.exit()))
}

/** The error to throw. The status holds even if something catches it. */
export const beginExit = (code: number, signal?: NodeJS.Signals): ScriptExit => {
  if (!pending) process.on("uncaughtException", atTheTop).on("exit", keepStatus)
  return (pending = new ScriptExit(code, signal))
}

export const cancelExit = (): void => {
  pending = undefined
  process.off("uncaughtException", atTheTop).off("exit", keepStatus)
}
