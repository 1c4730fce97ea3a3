export { Breaker, type BreakerOptions } from "./breaker/breaker.ts"
export { CircuitOpen } from "./errors/circuit-open.ts"
export type { BreakerState } from "./telemetry/events.ts"
