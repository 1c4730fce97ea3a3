import { peek } from "../errors/causes.ts"
import * as Field from "../options/fields.ts"

// A method's type, so that a predicate may declare a narrower parameter.
export type Test = { test(error: unknown): boolean }["test"]

type Matcher = string | (abstract new (...args: never) => unknown) | Test

/** Which errors to catch: an error class, a `_tag`, a predicate, or a list of them. */
export type Only = Matcher | ReadonlyArray<Matcher>

type Each<O> = O extends ReadonlyArray<infer Item> ? Item : O

/** A type that covers what a matcher catches. */
type Matched<M> = M extends string
  ? { readonly _tag: M }
  : M extends (abstract new (...args: never) => infer Type) | ((error: unknown) => error is infer Type)
    ? Type
    : unknown

// To the compiler a class with no field of its own, such as TypeError, is every Error.
type Sure<M> = M extends unknown
  ? string extends M
    ? never
    : Error extends Matched<M>
      ? never
      : Matched<M>
  : never

/** All that a filter may catch. */
export type Held<O> = Matched<Each<O>>

/** The errors that a filter is sure to catch. With no filter, all of them. */
export type Caught<O> = [O] extends [undefined] ? unknown : Sure<Each<O>>

export type Filter = (error: unknown) => boolean

// Classes and built-in constructors have a read-only `prototype`; older error types are plain functions.
const isClass = (value: object): value is abstract new () => unknown => {
  const prototype = Object.getOwnPropertyDescriptor(value, "prototype")
  return prototype?.writable === false || prototype?.value instanceof Error
}

const toFilter = (matcher: unknown): Filter | undefined => {
  if (typeof matcher === "string") return (error) => peek(error, "_tag") === matcher
  if (typeof matcher !== "function") return undefined
  return isClass(matcher) ? (error) => error instanceof matcher : (matcher as Filter)
}

export const onlyField: Field.Field<Filter> = Field.field(
  "an error class, a tag, a predicate, or a list of them",
  (value) => {
    const filters = (Array.isArray(value) ? value : [value]).map(toFilter)
    return filters.includes(undefined) ? undefined : (error) => filters.some((matches) => matches!(error))
  }
)

/** An `AbortError` is how plain code is interrupted, so no filter catches it. */
export const catches = (only: Filter | undefined, error: unknown): boolean =>
  peek(error, "name") !== "AbortError" && (only?.(error) ?? true)
