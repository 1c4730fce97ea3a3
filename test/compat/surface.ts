// What a program can reach in a built package, as paths that start at an export. A path names no helper
// type, so those can be renamed, merged and split. It uses TypeScript 5.9 from .ci/runtimes, for its
// compiler API.
//
// The steps of a path:  .name a member   (0) an argument   () the result   <0> a type argument
//                       "text", number, string, true, false: a value that the type admits
import { readFileSync } from "node:fs"
import { createRequire } from "node:module"
import { join } from "node:path"

const ts = createRequire(new URL("../../.ci/runtimes/package.json", import.meta.url))("typescript")

const open = (folder) => {
  const { name, exports } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"))
  const entries = Object.keys(exports).filter((entry) => exports[entry].types)
  const fileOf = (entry) => join(folder, exports[entry].types)
  const program = ts.createProgram(entries.map(fileOf), {
    module: ts.ModuleKind.NodeNext,
    target: ts.ScriptTarget.ESNext,
    strict: true,
    types: ["node"]
  })
  const checker = program.getTypeChecker()

  const isOurs = (node) => node?.getSourceFile().fileName.startsWith(join(folder, "dist"))
  const resolved = (symbol) =>
    symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol

  const alternatives = (type) => {
    const bound = type.flags & ts.TypeFlags.Instantiable ? checker.getBaseConstraintOfType(type) : type
    return bound?.isUnion() ? bound.types : bound ? [bound] : []
  }

  const primitive = (type) => {
    if (type.isStringLiteral()) return JSON.stringify(type.value)
    if (type.flags & ts.TypeFlags.BooleanLiteral) return checker.typeToString(type)
    if (type.flags & (ts.TypeFlags.String | ts.TypeFlags.Number)) return checker.typeToString(type)
  }

  /** A rest parameter whose type is a tuple stands for several. */
  const arity = ({ parameters }) => {
    const last = parameters.at(-1)
    const rest = last?.valueDeclaration?.dotDotDotToken && checker.getTypeOfSymbol(last)
    const isTuple = rest && checker.isTupleType(rest)
    return parameters.length + (isTuple ? checker.getTypeArguments(rest).length - 1 : 0)
  }

  /** Each step that can be taken from a type, with the type that it leads to. */
  function* stepsFrom(type) {
    for (const one of alternatives(type)) {
      if (primitive(one)) yield [primitive(one)]
      if (!(one.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection))) continue
      for (const member of checker.getPropertiesOfType(one)) {
        if (member.declarations?.some(isOurs))
          yield [`.${member.name}`, checker.getTypeOfSymbol(resolved(member))]
      }
      for (const signature of [...one.getCallSignatures(), ...one.getConstructSignatures()]) {
        if (!isOurs(signature.declaration)) continue
        for (let index = 0; index < arity(signature); index++)
          yield [`(${index})`, signature.getTypeParameterAtPosition(index)]
        yield ["()", signature.getReturnType()]
      }
      if (/^(Promise|PromiseLike|Array|ReadonlyArray|AsyncIterable|Effect)$/.test(one.symbol?.name))
        yield ["<0>", checker.getTypeArguments(one)[0]]
    }
  }

  const roots = new Map()
  for (const entry of entries) {
    const module = checker.getSymbolAtLocation(program.getSourceFile(fileOf(entry)))
    for (const exported of checker.getExportsOfModule(module)) {
      const symbol = resolved(exported)
      const path = `${name}${entry.slice(1)}#${exported.name}`
      if (symbol.flags & ts.SymbolFlags.Value) roots.set(path, checker.getTypeOfSymbol(symbol))
      if (symbol.flags & ts.SymbolFlags.Type)
        roots.set(`${path}:type`, checker.getDeclaredTypeOfSymbol(symbol))
    }
  }

  /** The steps from several types at once, since overloads and alternatives count as one. */
  const steps = (types) => {
    const found = new Map()
    for (const [step, next] of types.flatMap((type) => [...stepsFrom(type)]))
      found.set(step, [...new Set([...(found.get(step) ?? []), ...(next ? [next] : [])])])
    return found
  }
  return { roots, steps }
}

/** Deep enough for a field of an event of a hook in a fetch call's own options. */
const MAX_STEPS = 7

/** The tree of paths in the package at `folder`. */
export const surfaceOf = (folder) => {
  const { roots, steps } = open(folder)
  const grow = (types, above) => {
    const fresh = types.filter((type) => !above.flat().includes(type))
    if (above.length === MAX_STEPS) return {}
    return Object.fromEntries(
      Array.from(steps(fresh), ([step, next]) => [step, grow(next, [...above, fresh])])
    )
  }
  return Object.fromEntries(Array.from(roots, ([path, type]) => [path, grow([type], [])]))
}

/** The paths of `surface` that the package at `folder` no longer has. */
export const goneFrom = (folder, surface) => {
  const { roots, steps } = open(folder)
  const follow = (tree, types, path) => {
    const found = steps(types)
    const isWider = (step) => step.startsWith('"') && found.has("string")
    return Object.entries(tree).flatMap(([step, rest]) => {
      if (found.has(step)) return follow(rest, found.get(step), `${path} ${step}`)
      return isWider(step) ? [] : `${path} ${step}`
    })
  }
  return Object.entries(surface).flatMap(([path, tree]) =>
    roots.has(path) ? follow(tree, [roots.get(path)], path) : path
  )
}
