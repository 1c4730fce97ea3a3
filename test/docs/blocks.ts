import { readdirSync, readFileSync } from "node:fs"

const root = new URL("../../", import.meta.url)

export const pages = [
  "README.md",
  ...readdirSync(new URL("docs", root)).flatMap((name) => (name.endsWith(".md") ? `docs/${name}` : []))
]

export const textOf = (page) => readFileSync(new URL(page, root), "utf8")

export const codeBlocks = (page) =>
  Array.from(textOf(page).matchAll(/^```(\w*)\n(.*?)^```$/gms), ([, language, code], index) => ({
    language,
    code,
    name: `${page.replace(/^docs\/|\.md$/g, "")}-${index + 1}`
  }))

export const programs = pages
  .flatMap(codeBlocks)
  .filter(({ language }) => language === "ts" || language === "js")

/** The lines that a block says it prints, each in a comment that starts with "=>". */
export const printedBy = ({ code }) => Array.from(code.matchAll(/\/\/ => (.*)$/gm), ([, line]) => line)
