// Apart from the other failures, so that only a bundle with streams holds it.
import * as Data from "effect/Data"

/** A stream or a body was asked for more, and gave nothing for `idleTimeout`, given here in milliseconds. */
export class IdleTimeout extends Data.TaggedError("IdleTimeout")<{ readonly timeout: number }> {
  override get message(): string {
    return `No data came for ${this.timeout} ms`
  }
}
