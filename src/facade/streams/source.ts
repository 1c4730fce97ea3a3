// One opening of a stream. It lives as long as its attempt's signal has not fired, and no wait for it outlasts that.
import { IdleTimeout } from "../../errors/idle-timeout.ts"
import { ownError } from "../../errors/own-stack.ts"
import { permanent } from "../../errors/permanent.ts"
import { type AttemptContext, LazyContext } from "../../run/plain.ts"
import { IdleTimer } from "./idle-timer.ts"
import { type AnyIterator, iterate, type Opened } from "./iterators.ts"

export type Step = IteratorResult<unknown, unknown>

export type Method = keyof AnyIterator

export class Source {
  /** Settles when the stream's own clean-up has, which may be never. Its failure is dropped. */
  closing: Promise<unknown> | undefined
  readonly #context: AttemptContext
  readonly #idle: IdleTimer | undefined
  #opened: Opened | undefined
  #cutWait: ((reason: unknown) => void) | undefined
  #isOver = false

  constructor(context: AttemptContext, timeout: number) {
    this.#context = context
    if (timeout < Infinity)
      this.#idle = new IdleTimer(timeout, () => this.close(ownError(new IdleTimeout({ timeout }))))
    context.signal.addEventListener("abort", () => this.#shut(), { once: true })
  }

  async open(open: (context: AttemptContext) => unknown): Promise<void> {
    await this.#wait(() => Promise.resolve(open(this.#context)).then((stream) => this.#adopt(stream)))
    this.#idle?.stop()
  }

  /** Pass what this gives to `heard`, or what it fails with to `close`. */
  read(method: Method = "next", value?: unknown): Promise<Step> {
    return this.#wait(() => this.#opened!.iterator[method]!(value))
  }

  heard(step: Step): void {
    if (!step.done) return this.#idle?.stop()
    this.#isOver = true
    this.#idle?.close()
  }

  /** Does nothing once the stream has ended by itself. */
  close(reason?: unknown): void {
    if (!this.#isOver) LazyContext.abort(this.#context as LazyContext, reason)
  }

  #wait<A>(ask: () => A | PromiseLike<A>): Promise<A> {
    return new Promise((resolve, reject) => {
      if (this.#isOver) return reject(this.#context.signal.reason)
      this.#cutWait = reject
      this.#idle?.start()
      // Not functions of ours, which V8 could not follow from an error to its callers.
      Promise.resolve(ask()).then(resolve, reject)
    })
  }

  #adopt(stream: unknown): void {
    try {
      this.#opened = iterate(stream)
    } catch (mistake) {
      throw permanent(mistake)
    }
    if (this.#isOver) this.#release()
  }

  #shut(): void {
    if (this.#isOver) return
    this.#isOver = true
    this.#idle?.close()
    // First, since SDKs answer an abort with a clean end, which would pass for the whole stream.
    this.#cutWait?.(this.#context.signal.reason)
    this.#release()
  }

  #release(): void {
    this.closing = new Promise((resolve) => resolve(this.#opened?.close())).catch(() => {})
  }
}
