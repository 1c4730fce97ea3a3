// Uses the packed package from a CommonJS project: its types under `moduleResolution: node10`, and the manual's two
// set-ups for Jest. Needs `npm ci --prefix .ci/runtimes`.
import { globSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { codeBlocks } from "../test/docs/blocks.ts"
import { holds, home, install, nodes, run } from "./packed.mjs"

// Not a file beside the project's others, where our linter would refuse it: TypeScript 7 has no node10.
const TSCONFIG = {
  compilerOptions: {
    target: "es2022",
    module: "commonjs",
    moduleResolution: "node10",
    types: ["node"],
    strict: true,
    skipLibCheck: true
  },
  include: ["*.test.ts"]
}

const compiles = async (what, compilerOptions, include) => {
  const config = {
    extends: "./tsconfig.json",
    compilerOptions: { ...compilerOptions, target: "esnext" },
    include
  }
  writeFileSync(`${home}/check.json`, JSON.stringify(config))
  holds(`node10, ${what}`, await run("node_modules/.bin/tsc", ["-p", "check.json", "--noEmit"]), /^$/)
}

const checkTypes = async () => {
  const entries = Object.keys(JSON.parse(readFileSync("package.json", "utf8")).exports)
    .filter((path) => !path.endsWith(".json"))
    .map((path, index) => `export * as entry${index} from "effect-retry${path.slice(1)}"`)
  writeFileSync(`${home}/entries.ts`, entries.join("\n"))
  await compiles("every entry, and all that it imports", { skipLibCheck: false }, ["entries.ts"])

  // The tests import Effect by its files, as `paths` would also hide an import of ours that does not resolve.
  for (const path of globSync(`${home}/types/*.types.ts`))
    writeFileSync(path, readFileSync(path, "utf8").replace(/from "effect(?=["/])/g, `from "effect/dist`))
  await compiles("the tests of the types", { allowImportingTsExtensions: true }, ["types/*.types.ts"])
}

const checkJest = async (what, node, nodeFlags, jestFlags) => {
  const jest = ["node_modules/jest/bin/jest.js", "--json", `--cacheDirectory=${home}/cache`, ...jestFlags]
  const { numPassedTests } = JSON.parse(await run(node, [...nodeFlags, ...jest, "retry.test.ts"]))
  holds(`Jest, ${what}`, String(numPassedTests), /^3$/)
}

try {
  await install(".ci/commonjs")
  writeFileSync(`${home}/tsconfig.json`, JSON.stringify(TSCONFIG))
  await checkTypes()

  await checkJest(
    "Node 24, by its flag",
    nodes["Node 24"],
    ["--experimental-vm-modules"],
    ["--preset=ts-jest"]
  )

  for (const { code } of codeBlocks("docs/testing.md")) {
    const [, file] = /^\/\/ (jest\.\S+)/.exec(code) ?? []
    if (file) writeFileSync(`${home}/${file}`, code)
  }
  for (const [name, node] of Object.entries(nodes)) await checkJest(`${name}, by a transform`, node, [], [])
} finally {
  rmSync(home, { recursive: true, force: true, maxRetries: 5 })
}
