import { permanent, retry } from "effect-retry/promise"

const user = await retry(
  async ({ signal }) => {
    const response = await fetch("https://api.example.com/users/1", { signal })
    if (response.status === 404) throw permanent(new Error("No such user"))
    if (!response.ok) throw new Error(`HTTP ${response.status}`)
    return response.json()
  },
  { attempts: 5, attemptTimeout: "2 seconds", signal: AbortSignal.timeout(30_000) }
)
console.log(user.name) // => Ada
