import * as Context from "effect/Context"

/** Told how many milliseconds from now an attempt starts. The test kit sets it. */
export const Watcher: Context.Reference<((startsIn: number) => void) | undefined> = Context.Reference<
  ((startsIn: number) => void) | undefined
>("effect-retry/Watcher", { defaultValue: () => undefined })
