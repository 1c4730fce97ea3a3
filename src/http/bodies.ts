// Which request bodies can be sent again, and how.
import { isObjectKeyword } from "effect/Predicate"

/** A web stream, a Node stream or an async iterable: reading it uses it up. */
export const isOneShot = (body: unknown): boolean =>
  isObjectKeyword(body) && ("getReader" in body || Symbol.asyncIterator in body || "pipe" in body)

/** fetch takes a body as it is at the call, so later changes by the caller must not reach a retry. */
export const snapshot = (body: BodyInit): BodyInit => {
  if (body instanceof ArrayBuffer) return body.slice(0)
  if (ArrayBuffer.isView(body)) return new Uint8Array(body.buffer, body.byteOffset, body.byteLength).slice()
  if (body instanceof URLSearchParams) return new URLSearchParams(body)
  if (!(body instanceof FormData)) return body
  const copy = new FormData()
  body.forEach((value, name) => copy.append(name, value))
  return copy
}

/** Not awaited: on a stream that was cloned, this settles only when the clone is cancelled too. */
export const letGo = (stream: Pick<ReadableStream, "cancel"> | null): undefined =>
  void stream?.cancel().catch(() => {})

/** A copy of a Request's body; `undefined` if it is a stream or larger than the limit. The Request stays usable. */
export const readForReplay = async (request: Request, limit: number): Promise<Blob | undefined> => {
  let copy = request.clone()
  try {
    // A Request shows every body as a stream. But the Fetch standard refuses this mode to one made from a stream.
    copy = new Request(copy, { method: "POST", mode: "no-cors", cache: "default" })
  } catch {
    return letGo(copy.body)
  }
  // Some browsers have no `Request.body`.
  const reader = (copy.body ?? (await copy.blob()).stream()).getReader()
  const chunks: Array<BlobPart> = []
  for (let size = 0; size <= limit;) {
    const { value } = await reader.read()
    if (!value) return new Blob(chunks)
    chunks.push(value)
    size += value.length
  }
  return letGo(reader)
}
