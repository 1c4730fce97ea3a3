import { createFetch } from "effect-retry/fetch"

const fetch = createFetch({
  statuses: [401, 429, 502, 503],
  idempotencyKey: true, // so that a POST is resent too
  beforeRetry: async ({ request }) => request.headers.set("authorization", "Bearer fresh")
})

const upload = () => new Blob(["a large file"]).stream()
console.log((await fetch("https://api.example.com/files/1", { method: "PUT", body: upload })).status) // => 200
