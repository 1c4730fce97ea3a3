import { Budget, retry } from "effect-retry/promise"

// One for each service that you call, made once.
const budget = Budget.make({ ratio: 0.2, reserve: 100, window: "10 seconds", fundedBy: "successes" })

console.log(await retry(async () => "paid", { budget })) // => paid
