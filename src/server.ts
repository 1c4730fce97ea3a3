export type { GuardOptions } from "./server/guard.ts"
export { guardFetch } from "./server/guard-fetch.ts"
export { guardNode } from "./server/guard-node.ts"
