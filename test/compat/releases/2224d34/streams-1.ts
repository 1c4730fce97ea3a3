import { Effect, Stream } from "effect"
import { resume } from "effect-retry/stream"

// A feed that breaks after every two events.
const eventsAfter = (id: number) => Stream.concat(Stream.make(id + 1, id + 2), Stream.fail("disconnected"))

const events = resume((last: number | undefined) => eventsAfter(last ?? 0), { attempts: 3, delay: 10 })
console.log(await Effect.runPromise(Stream.runCollect(Stream.take(events, 5)))) // => [ 1, 2, 3, 4, 5 ]
