/** Why a call gave up. */
export type Reason =
  | "attempts"
  | "deadline"
  | "budget"
  | "permanent"
  | "retryIf"
  | "retryAfter"
  | "nested"
  | "schedule"
  | "throttle"
  | "breaker"

/** Whether the error could have been retried, had a limit not been reached. */
export const isLimit = (reason: Reason): boolean => reason !== "permanent" && reason !== "retryIf"
