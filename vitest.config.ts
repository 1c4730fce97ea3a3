import { fileURLToPath } from "node:url"
import { defineConfig } from "vitest/config"

const src = fileURLToPath(new URL("src", import.meta.url))

export default defineConfig({
  resolve: {
    alias: [
      { find: /^effect-retry$/, replacement: `${src}/index.ts` },
      { find: /^effect-retry\/(\w+)$/, replacement: `${src}/$1.ts` }
    ]
  },
  test: {
    include: ["test/**/*.test.ts"],
    testTimeout: 60_000,
    execArgv: ["--expose-gc"],
    coverage: { include: ["src/**"], reporter: ["text", "json"], thresholds: { branches: 95 } }
  }
})
