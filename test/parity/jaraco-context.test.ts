import { Trap } from "effect-retry/promise"
import { expect, it } from "vitest"
import { thrower } from "../support/timers.ts"

class LookupError extends Error {}
class KeyError extends LookupError {}

it("ExceptionTrap tells whether it caught, the error, its type and its stack, for subclasses too", () => {
  const trap = Trap.make({ only: LookupError })
  expect(trap.failed).toBe(false)
  trap.run(function lookUp() {
    throw new KeyError("id")
  })
  expect([trap.failed, trap.last.message, trap.last.constructor]).toEqual([true, "id", KeyError])
  expect(trap.last.stack).toContain("lookUp")
})

it("ExceptionTrap lets other errors through", () => {
  expect(() => Trap.make({ only: KeyError }).run(thrower(new LookupError()))).toThrow(LookupError)
})

it("has passes, raises and suppress as wrappers", () => {
  const results = (wrap) => ["[1]", "["].map((text) => wrap(JSON.parse, { only: SyntaxError })(text))
  expect(results(Trap.passes)).toEqual([true, false])
  expect(results(Trap.raises)).toEqual([false, true])
  expect(results(Trap.suppress)).toEqual([[1], undefined])
})
