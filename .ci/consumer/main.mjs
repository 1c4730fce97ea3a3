import process from "node:process"
import { run } from "./scenarios.mjs"

console.log(await run(...process.argv.slice(2)))
