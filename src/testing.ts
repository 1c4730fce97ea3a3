export { flaky, type FlakyScript } from "./testing/flaky.ts"
export { instant, type InstantRun } from "./testing/instant.ts"
