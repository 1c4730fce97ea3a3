import { execFileSync } from "node:child_process"
import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { dirname } from "node:path"
import { Header } from "tar"
import { onTestFinished } from "vitest"

/** A folder outside the checkout, so that git and npm do not take it for part of ours. */
export const outsideFolder = (files = {}) => {
  const folder = mkdtempSync(`${tmpdir()}/retry-test-`)
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(`${folder}/${path}`), { recursive: true })
    writeFileSync(`${folder}/${path}`, content)
  }
  return folder
}

export const listing = (folder) => readdirSync(folder, { recursive: true }).map(String).sort()

export const git = (cwd, ...args) =>
  execFileSync("git", ["-c", "user.name=test", "-c", "user.email=test@example.com", ...args], {
    cwd,
    stdio: "pipe"
  })

/** A repository whose file `version` says "main" or "next", by branch. */
export const gitRepository = () => {
  const folder = outsideFolder({ version: "main", "src/a.txt": "a" })
  git(folder, "init", "--initial-branch=main")
  git(folder, "add", ".")
  git(folder, "commit", "-m", "main")
  git(folder, "checkout", "-b", "next")
  writeFileSync(`${folder}/version`, "next")
  git(folder, "commit", "-am", "next")
  git(folder, "checkout", "main")
  return folder
}

/** An archive that no tar program would write. An entry is `{ path, body?, type?, linkpath? }`. */
export const craft = (...entries) => {
  const blocks = entries.flatMap(({ body = "", ...fields }) => {
    const block = Buffer.alloc(512)
    new Header({ type: "File", mode: 0o644, size: body.length, mtime: new Date(0), ...fields }).encode(block)
    return [block, Buffer.from(body), Buffer.alloc(-body.length & 511)]
  })
  return Buffer.concat([...blocks, Buffer.alloc(1024)])
}
