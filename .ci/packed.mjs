// A user's project outside the checkout, with the packed package in it. The caller removes `home`.
import assert from "node:assert/strict"
import { execFile } from "node:child_process"
import { cpSync, mkdtempSync, readFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { resolve } from "node:path"
import { promisify } from "node:util"

export const home = mkdtempSync(`${tmpdir()}/effect-retry-consumer-`)
export const env = { ...process.env, DENO_NO_UPDATE_CHECK: "1", DO_NOT_TRACK: "1", NO_COLOR: "1" }

/** A program from `npm ci --prefix .ci/runtimes`. */
export const other = (name) => resolve(".ci/runtimes/node_modules/.bin", name)
export const nodes = { "Node 20": other("node"), "Node 24": process.execPath }

export const versionOf = (name) =>
  `${name}@${JSON.parse(readFileSync(`node_modules/${name}/package.json`, "utf8")).version}`

export const run = async (command, args, cwd = home) => {
  const failed = (error) => assert.fail(`${error.message}\n${error.stdout}`)
  return (
    await promisify(execFile)(command, args, { cwd, env, timeout: 300_000 }).catch(failed)
  ).stdout.trim()
}

export const holds = (what, output, expected) => {
  assert.match(output, expected, `${what}: ${output}`)
  console.log(`ok  ${what}`)
}

/** Copies a project to `home`, with the tests of the public types, and installs the package there. */
export const install = async (project) => {
  const [{ filename }] = JSON.parse(
    await run("npm", ["pack", "--json", "--ignore-scripts", "--pack-destination", home], ".")
  )
  cpSync(project, home, { recursive: true })
  cpSync("test/types", `${home}/types`, { recursive: true })
  const beside = ["effect", "@opentelemetry/api", "@types/node"].map(versionOf)
  await run("npm", ["install", `./${filename}`, ...beside])
}
