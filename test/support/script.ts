import { spawn } from "node:child_process"
import { once } from "node:events"
import { onTestFinished } from "vitest"
import { root } from "./process.ts"

export const PRELUDE = `
  import fs from "node:fs"
  import { setTimeout as sleep } from "node:timers/promises"
  import * as Effect from "effect/Effect"
  import { retry as retryEffect } from "effect-retry"
  import { failForError, onInterrupt, repo, tempDir, toConsole } from "effect-retry/node"
  import { retry, Trap, Try } from "effect-retry/promise"
  const wait = { backoff: ["1 hour"], onRetry: () => console.log("waiting") }
`

/** Runs a script, and sends it a real signal each time that it prints "waiting". */
export const interrupt = async (source, name = "SIGINT") => {
  const child = spawn(process.execPath, ["--input-type=module", "--eval", PRELUDE + source], { cwd: root })
  onTestFinished(() => void child.kill("SIGKILL"))
  let [stdout, stderr] = ["", ""]
  child.stdout.on("data", (chunk) => {
    stdout += chunk
    if (String(chunk).includes("waiting")) child.kill(name)
  })
  child.stderr.on("data", (chunk) => (stderr += chunk))
  const [code, signal] = await once(child, "close")
  return { ended: code ?? signal, lines: stdout.trim().split("\n"), stderr }
}
