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

// A Redis on the edge of its memory or of the timeout comes and goes every few seconds.
const SAME_WARNING_GAP = 60_000

const TIMEOUT_STEPS = 10

/**
 * A timer that a stall of this process cannot run out: however long, a stall uses up one step. While the
 * event loop is held, a client neither writes the command nor reads the reply, which is no fault of Redis.
 */
const afterResponsiveTime = (millis: number, holdsProcess: boolean, then: () => void): (() => void) => {
  let timer: ReturnType<typeof setTimeout>
  const wait = (steps: number): void => {
    timer = setTimeout(steps > 1 ? () => wait(steps - 1) : then, Math.ceil(millis / TIMEOUT_STEPS))
    if (!holdsProcess) unref(timer)
  }
  wait(TIMEOUT_STEPS)
  return () => clearTimeout(timer)
}

export class Link<Answer extends object> {
  up = true
  readonly #send: Send
  readonly #read: (reply: unknown) => Answer | undefined
  readonly #warn: (why: string) => void
  #nextProbe = 0
  #lastWarning = { why: "", at: -Infinity }

  constructor(send: Send, read: (reply: unknown) => Answer | undefined, warn: (why: string) => void) {
    this.#send = send
    this.#read = read
    this.#warn = warn
  }

  /** The script's answer, or `undefined` if Redis failed or was late. Only a call that waits holds the process. */
  ask(command: Array<string>, timeout: number, awaited: boolean): Promise<Answer | undefined> {
    const isProbe = !this.up
    if (isProbe) this.#nextProbe = performance.now() + UNANSWERED_PROBE_GAP
    return new Promise((resolve) => {
      let open = true
      const finish = (answer: Answer | string): void => {
        if (!open) return
        open = false
        cancel()
        if (typeof answer === "string") this.#goDown(answer)
        else if (isProbe) this.up = true
        resolve(typeof answer === "string" ? undefined : answer)
      }
      const cancel = afterResponsiveTime(timeout, awaited, () => finish(`no answer in ${timeout} ms`))
      void this.#reply(command).then((answer) => {
        this.#nextProbe = performance.now() + PROBE_GAP
        finish(answer)
      })
    })
  }

  get mayProbe(): boolean {
    return performance.now() >= this.#nextProbe
  }

  #goDown(why: string): void {
    const at = performance.now()
    const isNews = this.up && (why !== this.#lastWarning.why || at >= this.#lastWarning.at + SAME_WARNING_GAP)
    this.up = false
    this.#nextProbe = Math.max(this.#nextProbe, at + PROBE_GAP)
    if (!isNews) return
    this.#lastWarning = { why, at }
    this.#warn(why)
  }

  /** What the script said, or what went wrong. */
  async #reply(command: Array<string>): Promise<Answer | string> {
    try {
      const reply = await this.#send(command)
      return this.#read(reply) ?? `send must resolve to Redis's reply (got ${show(reply)})`
    } catch (error) {
      const why = messageOf(error) ?? "the command failed"
      // What node-redis's Cluster client throws when it is called like the plain one.
      return error instanceof TypeError
        ? `${why} (on node-redis's createCluster, send with cluster.sendCommand(command[3], false, command))`
        : why
    }
  }
}
