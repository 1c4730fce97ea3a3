import { fileURLToPath } from "node:url"
import { defineConfig } from "vitest/config"

const src = fileURLToPath(new URL("src", import.meta.url))

// These start many processes or play long scenarios, and would take `npm test` past three minutes.
const slow = [
  "test/{slow,docs,node}/*.test.ts",
  "test/examples.test.ts",
  "test/http/proof.test.ts",
  "test/simulation/simulate.test.ts"
]

export default defineConfig({
  resolve: {
    alias: [
      { find: /^effect-retry$/, replacement: `${src}/index.ts` },
      { find: /^effect-retry\/(\w+)$/, replacement: `${src}/$1.ts` }
    ]
  },
  test: {
    testTimeout: 60_000,
    // The default leaves one core idle, which is half of a small machine.
    maxWorkers: "100%",
    execArgv: ["--expose-gc"],
    coverage: { include: ["src/**"], reporter: ["text"], thresholds: { branches: 95 } },
    // Only "main" and "slow" run with no system server.
    projects: [
      {
        extends: true,
        test: {
          name: "main",
          include: ["test/**/*.test.ts"],
          exclude: ["test/{redis,nginx,postgres,compat}/**", ...slow]
        }
      },
      { extends: true, test: { name: "compat", include: ["test/compat/*.test.ts"] } },
      { extends: true, test: { name: "slow", include: slow } },
      { extends: true, test: { name: "postgres", include: ["test/postgres/*.test.ts"] } },
      { extends: true, test: { name: "redis", include: ["test/redis/*.test.ts"] } },
      { extends: true, test: { name: "nginx", include: ["test/nginx/*.test.ts"] } }
    ]
  }
})
