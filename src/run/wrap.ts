import { checkFunction } from "./plain.ts"

/** A function like `fn`, with its `this`, arguments, name and length, that runs each call through `around`. */
export const wrapFunction = (fn: unknown, around: (call: () => unknown) => unknown): unknown => {
  checkFunction(fn)
  const original = fn as (...args: Array<unknown>) => unknown
  function wrapped(this: unknown, ...args: Array<unknown>): unknown {
    return around(() => original.apply(this, args))
  }
  return Object.defineProperties(wrapped, {
    name: { value: original.name },
    length: { value: original.length }
  })
}
