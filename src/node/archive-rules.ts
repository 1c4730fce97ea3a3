// What may be unpacked. Symbolic links are held back and made last, so no entry can be written through one.
import { lstat, mkdir, symlink, unlink } from "node:fs/promises"
import { join } from "node:path"
import { ResourceError } from "./resource.ts"

export interface Limits {
  readonly strip: number
  readonly maxBytes: number
  readonly maxEntries: number
}

export interface ArchiveEntry {
  path: string
  linkpath?: string | undefined
  mode?: number | undefined
  readonly type: string
  readonly size: number
}

const FOLDERS = ["Directory", "GNUDumpDir"]
const FILES = ["File", "OldFile", "ContiguousFile", "Link", "SymbolicLink"]

// Room for headers, long names and padding. Without a limit on those, endless zeros would pass for an archive.
const OVERHEAD = { inAll: 4 * 2 ** 20, perEntry: 8192 }

const refuse = (path: string, why: string, kind: ResourceError["kind"] = "unsafe"): ResourceError =>
  new ResourceError({ kind, message: `The archive's entry ${JSON.stringify(path)} ${why}` })

const tooLarge = (what: string): ResourceError =>
  new ResourceError({ kind: "tooLarge", message: `The archive holds more than ${what}` })

// Backslashes and drives count on every system, so that an archive is safe or unsafe everywhere alike.
// The exception is "a:b", an ordinary name that only Windows reads as a path on drive A.
const ABSOLUTE = process.platform === "win32" ? /^([/\\]|[a-z]:)/i : /^([a-z]:)?[/\\]/i
const isAbsolute = (path: string): boolean => ABSOLUTE.test(path)
const partsOf = (path: string, separator: string | RegExp = /[/\\]/): Array<string> =>
  path.split(separator).filter((part) => part !== "" && part !== ".")
const normalized = (path: string): string => partsOf(path, "/").join("/")

export class ArchiveRules {
  readonly #limits: Limits
  readonly #symlinks = new Map<string, string>()
  /** The name in the archive of each file so far, by its path after stripping. */
  readonly #files = new Map<string, string>()
  /** The paths at which tar has written a file. */
  readonly #written = new Set<string>()
  #entries = 0
  #bytes = 0
  #streamed = 0

  constructor(limits: Limits) {
    this.#limits = limits
  }

  /** Strips the entry's paths, and says whether tar is to write it. Throws a `ResourceError`. */
  admit(entry: ArchiveEntry): boolean {
    const { maxBytes, maxEntries } = this.#limits
    if (++this.#entries > maxEntries) throw tooLarge(`maxEntries, ${maxEntries} entries`)
    if ((this.#bytes += entry.size) > maxBytes) throw tooLarge(`maxBytes, ${maxBytes} bytes`)

    const named = entry.path
    const isFolder = FOLDERS.includes(entry.type)
    if (!isFolder && !FILES.includes(entry.type))
      throw refuse(named, `is a ${entry.type}, which is not unpacked`)
    const path = this.#strip(named, named)
    if (partsOf(path).length === 0) {
      // "._name" is macOS's note on the folder that was stripped.
      if (isFolder || /(^|\/)\._[^/]*$/.test(named)) return false
      throw refuse(named, `would be lost to strip: ${this.#limits.strip}; pass a smaller strip`, "strip")
    }
    const earlier = this.#files.get(path) ?? named
    if (normalized(earlier) !== normalized(named))
      throw refuse(named, `would overwrite ${JSON.stringify(earlier)}; pass a smaller strip`, "strip")

    const original = entry.type === "Link" ? this.#original(entry.linkpath ?? "", named) : undefined
    // This is how tar stores a file that it was given twice.
    if (original === path) return false
    if (!isFolder) this.#files.set(path, named)

    // A hard link to a symbolic link is one more symbolic link, and is judged from its own place.
    const target = entry.type === "SymbolicLink" ? (entry.linkpath ?? "") : this.#symlinks.get(original ?? "")
    if (target !== undefined) {
      this.#holdSymlink(path, target, named)
      return false
    }
    // Of two entries with one name, the later wins.
    this.#symlinks.delete(path)
    if (!isFolder) this.#written.add(path)

    // Without "./", tar takes the start of "a:b" for a drive.
    entry.path = `./${path}`
    if (original) entry.linkpath = `./${original}`
    if (entry.mode !== undefined) entry.mode &= 0o777
    return true
  }

  /** Counts bytes of the uncompressed archive. */
  streamed(bytes: number): void {
    if ((this.#streamed += bytes) > this.#bytes + OVERHEAD.inAll + OVERHEAD.perEntry * this.#entries) {
      throw tooLarge("its entries account for")
    }
  }

  async makeSymlinks(root: string): Promise<void> {
    for (const [path, target] of this.#symlinks) {
      const parts = partsOf(path, "/")
      let place = root
      for (const [index, part] of parts.entries()) {
        const found = await lstat((place = join(place, part))).catch(() => undefined)
        const isLast = index === parts.length - 1
        const replaces = isLast && found?.isFile() && this.#written.has(path)
        if (replaces) await unlink(place)
        else if (found && (isLast || !found.isDirectory()))
          throw refuse(path, "is a link that clashes with another entry")
        if (replaces || !found) await (isLast ? symlink(target, place) : mkdir(place))
      }
    }
  }

  #strip(path: string, named: string): string {
    const stripped = path.split("/").slice(this.#limits.strip).join("/")
    if (isAbsolute(stripped) || partsOf(stripped).includes(".."))
      throw refuse(named, "would reach outside the folder")
    return normalized(stripped)
  }

  /** The path of the earlier entry that a hard link names. */
  #original(linkpath: string, named: string): string {
    const path = this.#strip(linkpath, named)
    if (this.#files.has(path)) return path
    throw refuse(named, `links to ${JSON.stringify(linkpath)}, which is not an earlier file`, "corrupt")
  }

  // A ".." after a name could climb out through another link, so a target may only begin with them.
  #holdSymlink(path: string, target: string, named: string): void {
    const parts = partsOf(target)
    const climbs = parts.lastIndexOf("..") + 1
    const depth = partsOf(path, "/").length - 1
    if (
      target === "" ||
      isAbsolute(target) ||
      climbs > depth ||
      parts.slice(0, climbs).some((part) => part !== "..")
    ) {
      throw refuse(named, `links to ${JSON.stringify(target)}, which may lie outside the folder`)
    }
    this.#symlinks.set(path, target)
  }
}
