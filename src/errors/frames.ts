import { peek, someCause } from "./causes.ts"

/**
 * Until its `stack` is read, an error in V8 keeps alive all that its frames could reach. That is its attempt, and so
 * the error before it, and so every error of a call or a stream that runs for months.
 */
export const releaseFrames = (error: unknown): void => {
  someCause(error, (link) => (peek(link, "stack"), false))
}
