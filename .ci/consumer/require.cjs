const { exports: entries } = require("effect-retry/package.json")

for (const path of Object.keys(entries)) require(`effect-retry${path.slice(1)}`)

void require("effect-retry/promise")
  .retry(({ attempt }) => (attempt < 2 ? Promise.reject(new Error("busy")) : "required"), { delay: 1 })
  .then(console.log)
