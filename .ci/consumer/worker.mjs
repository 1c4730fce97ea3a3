import { run } from "./scenarios.mjs"

export default {
  test: async (_, env) => console.log(await run(env.FLAKY_URL, env.DEAD_URL))
}
