// The two ways in which the test kit and the simulator reach a Policy, even one wrapped in another Schedule.
import * as Context from "effect/Context"
import type { Settings } from "./settings.ts"

/** Told how many milliseconds from now an attempt starts. */
export const Watcher: Context.Reference<((startsIn: number) => void) | undefined> = Context.Reference<
  ((startsIn: number) => void) | undefined
>("effect-retry/Watcher", { defaultValue: () => undefined })

/** Gives the settings to use in place of a Policy's own, so that nothing live is touched. */
export const StandIn: Context.Reference<((settings: Settings) => Settings) | undefined> =
  /* @__PURE__ */ Context.Reference<((settings: Settings) => Settings) | undefined>("effect-retry/StandIn", {
    defaultValue: () => undefined
  })
