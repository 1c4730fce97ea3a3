export { resume } from "./stream/resume.ts"
