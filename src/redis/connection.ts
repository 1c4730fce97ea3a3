// The options with which a budget or a breaker reaches Redis.
import { invalid } from "../errors/invalid-policy.ts"
import type { DurationInput } from "../options/durations.ts"
import * as Field from "../options/fields.ts"
import type { Send } from "./link.ts"

export interface Connection {
  /** Any text of up to 256 characters. */
  readonly key: string
  /** Sends one command. `command[3]` is the Redis key, for a Cluster client that must be told it. */
  readonly send: (command: [name: string, ...args: Array<string>]) => PromiseLike<unknown>
  /** How long Redis may take to answer before the process goes on by itself. Default: 100 ms. */
  readonly timeout?: DurationInput | undefined
}

export const connectionFields = {
  key: Field.checked<string>(
    "text of 1 to 256 characters",
    (value) => typeof value === "string" && value.length >= 1 && value.length <= 256 && value.isWellFormed()
  ),
  timeout: Field.duration("a duration from 1 ms to 1 minute", (millis) => millis >= 1 && millis <= 60_000),
  send: Field.callback<Send>()
}

export const requireKey = (key: string | undefined): string => {
  if (key === undefined) throw invalid("key", key, connectionFields.key.advice)
  return key
}

export const requireSend = (send: Send | undefined): Send => {
  if (!send)
    throw invalid("send", send, "must be a function, such as (command) => client.sendCommand(command)")
  return send
}
