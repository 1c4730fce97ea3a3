import { readFileSync } from "node:fs"
import { policies } from "effect-retry"
import { scenarios, simulate, toSvg } from "effect-retry/simulation"
import { expect, it } from "vitest"
import { exec, root, scratchFolder } from "../support/process.ts"

const result = (label, options = {}) =>
  simulate({
    label,
    policy: policies.none,
    scenario: scenarios.outage({ rate: 10, at: 1000, lasts: 1000, duration: 4000, latency: 0, ...options })
  })
const texts = (svg) => [...svg.matchAll(/<text[^>]*>([^<]*)</g)].map(([, text]) => text)
const lines = (svg) => [...svg.matchAll(/points="([^"]*)"/g)].map(([, points]) => points.split(" "))

it("draws load and successes, with a title, a legend, axes and units", () => {
  const svg = toSvg(result("one"))
  expect(texts(svg).join("|")).toBe(
    "outage|requests sent|calls succeeded|one|75% succeed, 1.00 requests a call|0|5|10|0|1|2|3|4|time (s)|per second"
  )
  expect(lines(svg).map((points) => points.map((point) => point.split(",")[1]).join(" "))).toEqual([
    "44 44 44 44 44 44 44 44",
    "44 44 206 206 44 44 44 44"
  ])
})

it("puts results side by side on one scale, three to a row", () => {
  const svg = toSvg([result("a"), result("b", { rate: 20 }), result("c"), result("d")])
  expect(svg.match(/<g transform="[^"]*"/g).map((tag) => tag.slice(24, -2))).toEqual([
    "12 58",
    "312 58",
    "612 58",
    "12 308"
  ])
  expect([0, 2].map((index) => lines(svg)[index][0])).toEqual(["52,125", "52,44"])
})

it("keeps labels as text", () => {
  const svg = toSvg([result(`</text><script>&"'\0\ud800`), result("😀".repeat(40))], { title: "</title><a>" })
  expect(svg).not.toMatch(/<script|<a>/)
  expect(texts(svg)).toContain("&#60;/text&#62;&#60;script&#62;&#38;&#34;&#39;  ")
  expect(texts(svg)).toContain(`${"😀".repeat(27)}…`)
})

it("thins a long series", () => {
  expect(lines(toSvg(result("long", { rate: 1, duration: "10 hours" })))[0]).toHaveLength(600)
})

it("says what to pass", () => {
  for (const wrong of [[], [scenarios.blip()], undefined])
    expect(() => toSvg(wrong)).toThrow("Pass one or more results of simulate")
})

it("has the README's chart as its example draws it today", async () => {
  const file = `${scratchFolder()}/chart.svg`
  expect((await exec(process.execPath, ["examples/chart.ts", file])).code).toBe(0)
  expect(readFileSync(file, "utf8")).toBe(readFileSync(`${root}docs/overload.svg`, "utf8"))
})
