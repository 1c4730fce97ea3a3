export { resume } from "./stream/resume.ts"
export { retryStart } from "./stream/retry-start.ts"
