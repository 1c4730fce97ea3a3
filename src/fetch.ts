export { createFetch, type FetchOptions, type RetryInit } from "./http/create-fetch.ts"
