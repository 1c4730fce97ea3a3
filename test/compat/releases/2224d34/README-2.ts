import { retry } from "effect-retry/promise"

const answer = await retry(
  async ({ attempt }) => {
    if (attempt < 3) throw new Error("busy")
    return `done on attempt ${attempt}`
  },
  { attempts: 5 }
)
console.log(answer) // => done on attempt 3
