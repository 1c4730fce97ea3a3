import { policies, Try } from "effect-retry/promise"

/** What a call throws. */
export const failureOf = async (call) => {
  try {
    await call()
  } catch (error) {
    return error
  }
  throw new Error("The call did not fail")
}

/** How many attempts `policies.transient` spends on a call that keeps failing. */
export const attemptsFor = async (call) =>
  (await Try.retry(() => call(), { policy: policies.transient, delay: 0 })).attempts
