import { execFile } from "node:child_process"
import { fileURLToPath } from "node:url"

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
