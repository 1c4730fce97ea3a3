const UNITS = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["min", 60_000],
  ["s", 1000]
] as const

/** Milliseconds for people: three digits and a unit. */
export const formatMillis = (millis: number): string => {
  if (millis === Infinity) return "endless"
  const [unit, size] = UNITS.find(([, size]) => millis >= size) ?? ["ms", 1]
  return `${Number((millis / size).toPrecision(3))} ${unit}`
}

/** Rows of cells as columns of text, aligned to the right. */
export const formatTable = (rows: ReadonlyArray<ReadonlyArray<string>>): string => {
  const widths = rows[0]!.map((_, column) => Math.max(...rows.map((row) => row[column]!.length)))
  return rows.map((row) => row.map((cell, column) => cell.padStart(widths[column]!)).join("  ")).join("\n")
}
