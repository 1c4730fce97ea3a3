// Who hears the signals that end a process, and for how long we listen.
// Whenever we do not, a signal has its usual effect: that is how a second one ends a clean-up that hangs.
import { constants } from "node:os"

export interface Watcher {
  readonly signal: AbortSignal
  /** The work has ended, and has cleaned up. */
  done(): void
}

/** A terminal signals the whole group, and `npm run` passes its own copy on. This soon, that is no second press. */
const ECHO = 500

/** Nobody may be there to send a second SIGTERM to work that ignores the first. */
const GRACE = 30_000

const watching = new Map<AbortController, Promise<void>>()
const echoing = new Set<NodeJS.Signals>()
let termination: NodeJS.Signals | undefined

/** SIGTERM or SIGHUP, once one has come. */
export const terminatedBy = (): NodeJS.Signals | undefined => termination

const latest = (): AbortController | undefined => [...watching.keys()].at(-1)

const isWanted = (name: NodeJS.Signals): boolean =>
  echoing.has(name) ||
  (name === "SIGINT" ? latest()?.signal.aborted === false : watching.size > 0 && termination !== name)

// Only on a change: a signal that came between an `off` and an `on` would be lost, or fatal.
const listenAsWanted = (): void => {
  for (const [name, listener] of listeners) {
    if (!isWanted(name)) process.off(name, listener)
    else if (!process.listeners(name).includes(listener)) process.prependListener(name, listener)
  }
}

const expectEcho = (name: NodeJS.Signals): void => {
  echoing.add(name)
  setTimeout(() => {
    echoing.delete(name)
    listenAsWanted()
  }, ECHO).unref()
}

/** `name` is missing when code calls `process.emit("SIGINT")`, which has no echo. */
const onCtrlC = (name?: NodeJS.Signals): void => {
  if (echoing.has("SIGINT")) return
  if (name) expectEcho(name)
  latest()?.abort(new DOMException("Interrupted by Ctrl-C", "AbortError"))
  listenAsWanted()
}

/**
 * Leaves a signal to the script's own listeners. Some, such as signal-exit's, act only if they are alone: they
 * remove themselves and send the signal again, and by then we must be back.
 */
const stepAside = (name: NodeJS.Signals): void => {
  const returnIfLast = (): void => {
    if (process.listenerCount(name) === 0) listenAsWanted()
  }
  process.off(name, listeners.get(name)!).on("removeListener", returnIfLast)
  process.nextTick(() => {
    process.off("removeListener", returnIfLast)
    listenAsWanted()
  })
}

const onTermination = (name: NodeJS.Signals) => (): void => {
  if (echoing.has(name)) return
  if (process.listenerCount(name) > 1) return stepAside(name)
  termination = name
  expectEcho(name)
  setTimeout(() => dieOf(name), GRACE).unref()
  const reason = new DOMException(`Interrupted by ${name}`, "AbortError")
  for (const controller of [...watching.keys()].reverse()) controller.abort(reason)
  listenAsWanted()
}

const listeners = new Map<NodeJS.Signals, NodeJS.SignalsListener>([
  ["SIGINT", onCtrlC],
  ["SIGTERM", onTermination("SIGTERM")],
  ["SIGHUP", onTermination("SIGHUP")]
])

/** Ends the process as if we had not listened. */
export const dieOf = (name: NodeJS.Signals): void => {
  process.off(name, listeners.get(name)!)
  // Windows cannot send SIGHUP.
  const isFatal = process.listenerCount(name) === 0 && !(name === "SIGHUP" && process.platform === "win32")
  if (isFatal) process.kill(process.pid, name)
  // Also for a container's first process, which the kernel shields from its own signals.
  process.exit(statusOf(name))
}

/** The status that a shell reports for a process that died of the signal. */
export const statusOf = (name: NodeJS.Signals): number => 128 + constants.signals[name]

/** Ctrl-C aborts the watcher that started last. SIGTERM and SIGHUP abort them all. */
export const watch = (): Watcher => {
  const controller = new AbortController()
  let ended: () => void
  watching.set(controller, new Promise((resolve) => (ended = resolve)))
  listenAsWanted()
  return {
    signal: controller.signal,
    done: () => {
      watching.delete(controller)
      ended()
      listenAsWanted()
    }
  }
}

/** Waits for all work that was interrupted, as one piece may end the script while another still cleans up. */
export const cleanedUp = (): Promise<unknown> =>
  Promise.all([...watching].flatMap(([{ signal }, ended]) => (signal.aborted ? [ended] : [])))
