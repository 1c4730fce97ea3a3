import { defineConfig } from "vitest/config"
import { BaseSequencer, type TestSpecification } from "vitest/node"
import base from "./vitest.config.ts"

const tests = {
  core: [
    "test/{options,limits,policy,errors,telemetry,run}/*.test.ts",
    "test/run/throttle/throttle.test.ts",
    "test/facade/trial.test.ts"
  ],
  http: ["test/http/*.test.ts", "test/classify/{hints,http,network}.test.ts"]
}

// A run ends at the first failure, and the file that killed one mutant will often kill its neighbour.
const lastKill = new Map<string, number>()

class KillersFirst extends BaseSequencer {
  override async sort(files: Array<TestSpecification>): Promise<Array<TestSpecification>> {
    for (const file of files) {
      if (this.ctx.cache.getTestSpecificationResult(file)?.failed) lastKill.set(file.moduleId, Date.now())
    }
    return files.toSorted((a, b) => (lastKill.get(b.moduleId) ?? 0) - (lastKill.get(a.moduleId) ?? 0))
  }
}

export default defineConfig({
  resolve: base.resolve,
  test: {
    include: tests[process.env.MUTATE as keyof typeof tests],
    // These are slow, or run the built package in another process, where they cannot see a mutant.
    exclude: ["test/run/{lifetime,load}.test.ts", "test/telemetry/exporters.test.ts"],
    isolate: false,
    testTimeout: 4000,
    execArgv: ["--expose-gc"],
    sequence: { sequencer: KillersFirst }
  }
})
