import { execFile } from "node:child_process"
import { mkdirSync, mkdtempSync, rmSync } from "node:fs"
import { fileURLToPath } from "node:url"
import { onTestFinished } from "vitest"

export const root = fileURLToPath(new URL("../..", import.meta.url))

/** Runs a command to its end, and never rejects. */
export const exec = (command, args, options = {}) =>
  new Promise<{ code: unknown; stdout: string; stderr: string }>((resolve) => {
    execFile(
      command,
      args,
      { cwd: root, timeout: 50_000, maxBuffer: 1 << 26, ...options },
      (error, stdout, stderr) =>
        resolve({
          code: error ? (error.code ?? error.signal) : 0,
          stdout: String(stdout),
          stderr: String(stderr)
        })
    )
  })

/** Runs a module in a process of its own, where "effect-retry" is the built package. */
export const runScript = (source, options = {}) =>
  exec(process.execPath, ["--expose-gc", "--input-type=module", "--eval", source], options)

export const tick = () => new Promise((resolve) => setImmediate(resolve))

export const collectGarbage = async () => {
  await tick()
  globalThis.gc()
  await tick()
  globalThis.gc()
}

/** A folder inside the checkout, where "effect-retry" resolves. It is removed when the test ends. */
export const scratchFolder = () => {
  mkdirSync(`${root}.scratch`, { recursive: true })
  const folder = mkdtempSync(`${root}.scratch/test-`)
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
  return folder
}
