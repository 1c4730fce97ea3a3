// Whether Redis is answering in time. This runs on real timers, as the I/O that it watches does.
import { messageOf } from "../errors/causes.ts"
import { show } from "../errors/invalid-policy.ts"

export type Send = (command: Array<string>) => PromiseLike<unknown>

export const unref = (timer: ReturnType<typeof setTimeout>): typeof timer => {
  timer.unref?.()
  return timer
}

// Clients queue commands while they are cut off, so probes that got no answer at all are spaced further apart.
const PROBE_GAP = 1000
const UNANSWERED_PROBE_GAP = 10_000

export class Link {
  up = true
  readonly #send: Send
  readonly #warn: (why: string) => void
  #nextProbe = 0

  constructor(send: Send, warn: (why: string) => void) {
    this.#send = send
    this.#warn = warn
  }

  /** The script's answer, or `undefined` if Redis failed or was late. Only a call that waits holds the process. */
  ask(command: Array<string>, timeout: number, awaited: boolean): Promise<boolean | undefined> {
    if (!this.up) this.#nextProbe = performance.now() + UNANSWERED_PROBE_GAP
    return new Promise((resolve) => {
      let open = true
      const finish = (answer: boolean | string): void => {
        if (!open) return
        open = false
        clearTimeout(timer)
        const failed = typeof answer === "string"
        if (failed && this.up) this.#warn(answer)
        if (failed) this.#nextProbe = Math.max(this.#nextProbe, performance.now() + PROBE_GAP)
        this.up = !failed
        resolve(failed ? undefined : answer)
      }
      const later = (millis: number, then: () => void): typeof timer =>
        awaited ? setTimeout(then, millis) : unref(setTimeout(then, millis))
      // One more turn, so that a reply which waited behind a busy event loop still counts.
      let timer: ReturnType<typeof setTimeout> = later(timeout, () => {
        timer = later(1, () => finish(`no answer in ${timeout} ms`))
      })
      void this.#reply(command).then((answer) => {
        this.#nextProbe = performance.now() + PROBE_GAP
        finish(answer)
      })
    })
  }

  get mayProbe(): boolean {
    return performance.now() >= this.#nextProbe
  }

  /** What the script said, or what went wrong. */
  async #reply(command: Array<string>): Promise<boolean | string> {
    try {
      const reply = await this.#send(command)
      return /^[01]$/.test(String(reply))
        ? String(reply) === "1"
        : `send must resolve to Redis's reply (got ${show(reply)})`
    } catch (error) {
      return messageOf(error) ?? "the command failed"
    }
  }
}
