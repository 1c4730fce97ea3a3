import { run } from "./scenarios.mjs"

const result = await run(location.origin, new URLSearchParams(location.search).get("dead")).catch(String)
await fetch("/result", { method: "POST", body: result })
