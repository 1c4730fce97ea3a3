// Lists the public API from the built declarations, and compares it with api-report.md.
// Usage: node .ci/api-report.mjs [--write]. It uses TypeScript 5.9 from .ci/runtimes, for its compiler API.
import { readFileSync, writeFileSync } from "node:fs"
import { createRequire } from "node:module"
import { resolve } from "node:path"

const ts = createRequire(resolve(".ci/runtimes/package.json"))("typescript")
const { exports } = JSON.parse(readFileSync("package.json", "utf8"))
const entries = Object.entries(exports).filter(([, target]) => target.types)
const program = ts.createProgram(
  entries.map(([, { types }]) => types),
  { module: ts.ModuleKind.NodeNext, types: [] }
)
const checker = program.getTypeChecker()
const printer = ts.createPrinter({ removeComments: true })

const target = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol)
const isOurs = (node) => resolve(node.getSourceFile().fileName).startsWith(resolve("dist"))
const isTopLevel = (node) =>
  ts.isSourceFile(ts.isVariableDeclaration(node) ? node.parent.parent.parent : (node.parent ?? node))
const byName = (a, b) => (a.name < b.name ? -1 : 1)

const problems = []
const declarations = new Set()

/** Adds a declaration, and all of ours that it mentions. */
const include = (node) => {
  if (declarations.has(node) || ts.isSourceFile(node) || !isOurs(node) || !isTopLevel(node)) return
  declarations.add(node)
  const visit = (child) => {
    // The compiler writes out the base class that Effect makes for an error, with Effect's own constraint.
    if (child.kind === ts.SyntaxKind.AnyKeyword && !node.name.text.endsWith("_base"))
      problems.push(`${node.name.text} has an any`)
    const symbol = ts.isIdentifier(child) && checker.getSymbolAtLocation(child)
    if (symbol) target(symbol).declarations?.forEach(include)
    ts.forEachChild(child, visit)
  }
  visit(node)
}

const namesIn = (module, prefix = "") =>
  checker
    .getExportsOfModule(module)
    .sort(byName)
    .flatMap((exported) => {
      const symbol = target(exported)
      const type = checker.getTypeOfSymbol(symbol).symbol
      const members = type?.flags & ts.SymbolFlags.ValueModule ? type : symbol
      symbol.declarations.forEach(include)
      if (members.flags & ts.SymbolFlags.ValueModule) return namesIn(members, `${exported.name}.`)
      if (symbol.getDocumentationComment(checker).length === 0)
        problems.push(`${exported.name} has no doc comment`)
      return `${symbol.flags & ts.SymbolFlags.Value ? "" : "type "}${prefix}${exported.name}`
    })

const lists = entries.map(([path, { types }]) => {
  const names = namesIn(checker.getSymbolAtLocation(program.getSourceFile(types)))
  return `## effect-retry${path.slice(1)}\n\n${names.map((name) => `- \`${name}\``).join("\n")}`
})
const signatures = [...declarations]
  .map((node) => ({
    name: `${node.name.text} ${node.getSourceFile().fileName} ${String(node.pos).padStart(9)}`,
    node
  }))
  .sort(byName)
  .map(({ node }) =>
    printer
      .printNode(ts.EmitHint.Unspecified, node, node.getSourceFile())
      .replace(/^(export )?(declare )?/, "")
  )

const report = [
  "# The public API\n\nWritten by `npm run check:api -- --write`. A change here must keep existing programs working.",
  ...lists,
  `## Declarations\n\nThe exports above, and the types that they mention.\n\n\`\`\`text\n${signatures.join("\n\n")}\n\`\`\`\n`
].join("\n\n")

if (process.argv.includes("--write")) writeFileSync("api-report.md", report)
else if (report !== readFileSync("api-report.md", "utf8")) {
  problems.push(
    "The public API differs from api-report.md. If that is meant, run: npm run check:api -- --write"
  )
}
for (const problem of new Set(problems)) console.error(problem)
process.exitCode = problems.length > 0 ? 1 : 0
