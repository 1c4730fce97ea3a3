// Apart from the others, which must compile with nothing installed but this package and Effect.
import { createFetch } from "effect-retry/fetch"
import nodeFetch, { type Response as NodeResponse } from "node-fetch"
import * as undici from "undici"
import { typeOf } from "../exact.ts"

const viaUndici = createFetch({ fetch: undici.fetch, attempts: 2 })
typeOf(viaUndici("/", { body: new undici.FormData(), dispatcher: new undici.Agent(), retry: false })).is<
  Promise<undici.Response>
>()
typeOf(createFetch({ fetch: nodeFetch })("/")).is<Promise<NodeResponse>>()
typeOf(createFetch({ fetch: (input, init) => fetch(input, init) })("/")).is<Promise<Response>>()
