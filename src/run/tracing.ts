import { plugs } from "../telemetry/plugs.ts"
import type { Attempt, Work } from "./operation.ts"

/** The plug of `instrument`. A span must surround the work, so it is no listener. */
export interface Tracing {
  span?: ((attempt: Attempt, work: Work) => Work) | undefined
}

export const tracing = plugs as Tracing
