import { expect, it } from "vitest"
import { isTransient, responseKind, statusKind } from "../../src/classify/http.ts"

it.each([
  ["throttled", [429], {}],
  ["throttled", [403], { "retry-after": "5" }],
  ["throttled", [403, 429], { "x-ratelimit-remaining": "0", "x-should-retry": "true" }],
  ["unapplied", [425], {}],
  ["unapplied", [425], { "x-should-retry": "true" }],
  ["uncertain", [408, 500, 502, 503, 504, 520, 521, 522, 523, 524, 529], { "retry-after": "5" }],
  ["uncertain", [400, 409, 507], { "x-should-retry": "true" }],
  ["uncertain", [409], { "stripe-should-retry": "true" }],
  ["unknown", [200, 399, 507, 525], {}],
  ["unknown", [200], { "x-should-retry": "true" }],
  ["permanent", [400, 401, 403, 404, 409, 499, 501, 505], { "x-should-retry": "maybe" }],
  ["permanent", [403], { "x-ratelimit-remaining": "1" }],
  ["permanent", [404], { "x-ratelimit-remaining": "0", "retry-after": "5" }],
  ["permanent", [429, 503], { "x-should-retry": "false" }],
  ["permanent", [500], { "stripe-should-retry": "false", "x-should-retry": "true" }]
])("%s: %j with %j", (kind, statuses, headers) => {
  for (const status of statuses) {
    expect(responseKind({ status, headers })).toBe(kind)
    expect(responseKind(new Response(null, { status, headers }))).toBe(kind)
  }
})

it("takes only the statuses that may pass for transient", () => {
  expect([200, 302, 404, 425, 429, 503, 507].filter(isTransient)).toEqual([425, 429, 503])
  expect(statusKind(302)).toBe("unknown")
})
