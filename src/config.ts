export { decodePolicy } from "./config/decode.ts"
export { policyConfig } from "./config/effect-config.ts"
export { policyFromEnv } from "./config/env.ts"
export { PolicySchema } from "./config/schema.ts"
