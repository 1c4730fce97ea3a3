import { peek } from "../errors/causes.ts"
import type { Job } from "./job.ts"

/** Whether a call that is sent away has an error to fail with. A response or a result was let go before the wait. */
export const hasOwnError = (job: Job): boolean => {
  const { attempts, lastError, plan } = job.call
  const holdsResponse = plan.protocol && (!(lastError instanceof Error) || peek(lastError, "response"))
  return attempts > 0 && !holdsResponse && !job.isTurnedDown(lastError)
}
