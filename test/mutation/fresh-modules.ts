// Runs before each test file. In a new run, nothing that an earlier mutant built or cached may be left.
import { inject, vi } from "vitest"

const state = globalThis as any
const provided = inject as (key: string) => any

if (state.mutationRun !== provided("run")) {
  state.mutationRun = provided("run")
  if (provided("mutantActivation") !== "static") state[provided("globalNamespace")].activeMutant = undefined
  delete state[Symbol.for("effect-retry/exhausted")]
  vi.useRealTimers()
  vi.unstubAllGlobals()
  vi.resetModules()
}
