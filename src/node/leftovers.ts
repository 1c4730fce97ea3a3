// `process.exit` and an uncaught error skip every finalizer, so folders that are still held then are removed here.
// Signals are left to `onInterrupt`: a listener for one would keep Ctrl-C from stopping synchronous work.
import { rmSync } from "node:fs"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"

const held = new Set<string>()

const sweep = (): void => {
  for (const path of held) {
    try {
      rmSync(path, { recursive: true, force: true, maxRetries: 2 })
    } catch {
      // The script's own status and error matter more than a folder that stays.
    }
  }
}

/** Makes a folder, and removes it when the scope closes or the process exits. */
export const holdFolder = <E>(
  make: Effect.Effect<string, E>,
  remove: (path: string) => Effect.Effect<void>
): Effect.Effect<string, E, Scope.Scope> => {
  const note = (path: string): string => {
    if (held.size === 0) process.on("exit", sweep)
    held.add(path)
    return path
  }
  const forget = (path: string): void => {
    held.delete(path)
    if (held.size === 0) process.off("exit", sweep)
  }
  return Effect.acquireRelease(Effect.map(make, note), (path) =>
    Effect.ensuring(
      remove(path),
      Effect.sync(() => forget(path))
    )
  )
}
