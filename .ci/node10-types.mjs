// The last step of the build: a copy of the declarations for `moduleResolution: node10`, which `typesVersions` points to.
// That mode reads no `exports`, Effect's neither. So the copy names Effect's files, or each of its types would be `any`.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs"
import { dirname } from "node:path"

const effectRoot = new URL(".", import.meta.resolve("effect/package.json")).href
const fileOf = (specifier) => import.meta.resolve(specifier).replace(effectRoot, "effect/")

for (const name of readdirSync("dist", { recursive: true, encoding: "utf8" })) {
  if (!name.endsWith(".d.ts")) continue
  const text = readFileSync(`dist/${name}`, "utf8")
    .replace(/(?<=from "|import\(")effect(\/[\w/-]+)?(?=")/g, fileOf)
    .replace(/^\/\/# sourceMappingURL=.*/m, "")
  const copy = `dist/node10-types/${name}`
  mkdirSync(dirname(copy), { recursive: true })
  writeFileSync(copy, text)
}
