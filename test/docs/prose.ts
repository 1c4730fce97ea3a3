// What a page holds outside its code blocks: tables, links and headings.
import { textOf } from "./blocks.ts"

export const proseOf = (page) => textOf(page).replace(/^```.*?^```$/gms, "")

export const spansIn = (text) => Array.from(text.matchAll(/`([^`]+)`/g), ([, span]) => span)

const cellsOf = (line) =>
  line
    .split(/(?<!\\)\|/)
    .slice(1, -1)
    .map((cell) => cell.trim())

export const tablesOf = (page) =>
  Array.from(proseOf(page).matchAll(/(?:^\|.*\n)+/gm), ([table]) => {
    const [header, , ...rows] = table.trimEnd().split("\n").map(cellsOf)
    return { header, rows }
  })

export const linksOf = (page) =>
  Array.from(proseOf(page).matchAll(/\]\((?!https?:)([^)]+)\)/g), ([, link]) => link)

/** Text as a reader sees it. */
export const shown = (markdown) => markdown.replace(/\[([^\]]*)\]\([^)]*\)/g, "$1").replaceAll("`", "")

/** The anchors of a page's headings, as GitHub makes them. */
export const anchorsOf = (page) =>
  Array.from(proseOf(page).matchAll(/^#+ (.*)$/gm), ([, heading]) =>
    shown(heading)
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-")
  )
