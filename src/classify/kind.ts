/**
 * What a failure means for the next attempt.
 *
 * - `"throttled"`: a rate limit turned it away.
 * - `"unapplied"`: transient, and it provably had no effect.
 * - `"uncertain"`: transient, and it may have had effect.
 * - `"unknown"`: not recognised.
 * - `"permanent"`: it would fail again.
 *
 * @example
 * const isHopeless = (kind: Kind) => kind === "permanent"
 */
export type Kind = "throttled" | "unapplied" | "uncertain" | "unknown" | "permanent"
