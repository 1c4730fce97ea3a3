// Stryker's runner for Vitest, made quick enough for thousands of mutants, and made to score them all.
import { resolve } from "node:path"
import { strykerPlugins as vitestPlugins } from "@stryker-mutator/vitest-runner"
import { WarmPool } from "./warm-pool.mjs"

const [vitest] = vitestPlugins

const RUNS_PER_PROCESS = 120
const RECENT_KILLERS = 8

const OUTSIDE = "An error occurred outside of a test run"

/**
 * A mutant may break a test file as it loads, or cause an unhandled rejection, and fail no single test. Vitest fails
 * such a run, but Stryker calls it a crash of the runner and leaves the mutant out of the score.
 */
const failedOutsideTests = (result) => result.status === "error" && result.errorMessage.startsWith(OUTSIDE)

/** Work that such a run left going could fail the next one. */
const mayLeaveWork = (result) =>
  result.status === "killed" ? /timed out/i.test(result.failureMessage) : result.status !== "survived"

class Runner {
  #inner
  #pool = new WarmPool()
  #runs = 0
  #killers = []

  constructor(inner) {
    this.#inner = inner
  }

  capabilities() {
    return this.#inner.capabilities()
  }

  async init() {
    await this.#inner.init()
    for (const { config } of this.#inner.ctx.projects) {
      Object.assign(config, { pool: this.#pool.name, poolRunner: this.#pool })
      config.setupFiles.push(resolve("test/mutation/fresh-modules.ts"))
    }
  }

  async dryRun(options) {
    const result = await this.#inner.dryRun(options)
    await this.#pool.recycle()
    return result
  }

  /** The tests that killed a mutant's neighbours will often kill it too, so they go first. */
  async mutantRun(options) {
    const likely = this.#killers.filter((id) => options.testFilter?.includes(id) ?? true)
    let result = likely.length > 0 ? await this.#judge({ ...options, testFilter: likely }) : undefined
    if (!result || result.status === "survived") result = await this.#judge(options)
    this.#killers = [...new Set([...(result.killedBy ?? []), ...this.#killers])].slice(0, RECENT_KILLERS)
    return result
  }

  async dispose() {
    await this.#pool.recycle()
    await this.#inner.dispose()
  }

  /** A used process may fail for what an earlier mutant or test left in it, so no failure there is taken on trust. */
  async #judge(options) {
    const result = await this.#run(options)
    const wasFresh = this.#pool.runs === 1
    const killers = { ...options, testFilter: result.killedBy }
    const isInDoubt =
      result.status === "killed" &&
      (await this.#run({ ...killers, activeMutant: { id: "none" }, hitLimit: undefined })).status !==
        "survived"
    if (isInDoubt || mayLeaveWork(result) || this.#pool.runs >= RUNS_PER_PROCESS) await this.#pool.recycle()
    if (isInDoubt) return wasFresh ? this.#confirm(killers) : this.#judge(options)
    if (!failedOutsideTests(result)) return result
    return wasFresh
      ? { status: "killed", killedBy: [], failureMessage: result.errorMessage, nrOfTests: 0 }
      : this.#judge(options)
  }

  /** The tests failed with no mutant too, so they are run by themselves in a new process. */
  async #confirm(killers) {
    const result = await this.#run(killers)
    await this.#pool.recycle()
    return result.status === "killed"
      ? result
      : { status: "error", errorMessage: `It fails only after other tests: ${killers.testFilter}` }
  }

  async #run(options) {
    const { ctx } = this.#inner
    ctx.provide("run", ++this.#runs)
    return this.#inner.mutantRun(options).catch((crash) => {
      // Stryker itself throws on an unhandled error that cannot be made into text.
      if (ctx.state.getUnhandledErrors().length === 0) throw crash
      return { status: "error", errorMessage: OUTSIDE }
    })
  }
}

const factory = (injector) => new Runner(vitest.factory(injector))
factory.inject = vitest.factory.inject

export const strykerPlugins = [{ ...vitest, name: "vitest-warm", factory }]
