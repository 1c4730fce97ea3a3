import { definitionOf } from "../../src/policy/plan.ts"

/** What a Policy's options resolved to. */
export const planIn = (policy) => definitionOf(policy)?.plan
