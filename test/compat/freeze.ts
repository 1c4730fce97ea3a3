// Keeps what the current build promises, at a release. Usage: node test/compat/freeze.ts <version>
import { mkdirSync, writeFileSync } from "node:fs"
import { fileURLToPath } from "node:url"
import { programs } from "../docs/blocks.ts"
import { surfaceOf } from "./surface.ts"

const [version] = process.argv.slice(2)
if (version === undefined) throw new Error("Usage: node test/compat/freeze.ts <version>")

const folder = fileURLToPath(new URL(`releases/${version}`, import.meta.url))
// This fails if the folder exists: a release is frozen once.
mkdirSync(folder)
for (const { name, code } of programs) writeFileSync(`${folder}/${name}.ts`, code)

const exports = Object.entries(surfaceOf(fileURLToPath(new URL("../..", import.meta.url))))
const lines = exports.map(([path, tree]) => `${JSON.stringify(path)}: ${JSON.stringify(tree)}`)
writeFileSync(`${folder}/api.json`, `{\n${lines.join(",\n")}\n}\n`)
