import { posix } from "node:path";
import { entriesOf } from "../../castore/directory.ts";
import type { Entry, FileNode, Node } from "../../castore/node.ts";
import type { Tree } from "../../castore/tree-builder.ts";
import { toText } from "../../codec/bytes.ts";
import type { ByteRange, ByteStream } from "../../codec/streams.ts";
import { invalid, NarthexError, notFound, quote } from "../../errors.ts";
import { fileOffsets } from "../../nar-tree/outline.ts";
import { bytesOf, toByteString } from "../../nix/derivation/byte-string.ts";
import { absolutePath } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { readPathNar, readPathTree } from "../content/path-content.ts";
import type { PathRecord } from "../documents/record.ts";

/** As on Linux. */
const MAX_SYMLINKS = 40;

/** A file's place beneath a store path, one name for each level. Names need not be UTF-8. */
export type Subpath = readonly Uint8Array[];

export interface Located {
  readonly node: Node;
  /** Where it really is: without symlinks, `.` or `..`. */
  readonly subpath: Subpath;
}

export function subpathText(subpath: Subpath): string {
  return subpath.map(toText).join("/");
}

export function* entriesIn({ graph }: Tree, node: Node | undefined): Generator<Entry> {
  if (graph && node?.type === "directory") yield* entriesOf(graph.get(node.digest));
}

/** A subpath that leads out of its path. */
export class LeavesPath extends NarthexError {
  /** Absolute, with a character for each byte. */
  readonly destination: string;

  constructor(message: string, destination: string) {
    super("not-found", message);
    this.destination = destination;
  }
}

/** The files of one store path. */
export class PathFiles {
  readonly record: PathRecord;
  readonly tree: Tree;
  readonly #cache: Cache;

  constructor(cache: Cache, record: PathRecord, tree: Tree) {
    this.#cache = cache;
    this.record = record;
    this.tree = tree;
  }

  static async open(cache: Cache, record: PathRecord): Promise<PathFiles> {
    return new PathFiles(cache, record, await readPathTree(cache, record));
  }

  /** Resolves as a file system would, but never leaves the path. */
  locate(subpath: Subpath, { followLast = true } = {}): Located {
    const { root, graph } = this.tree;
    const asked = quote(subpathText([bytesOf(this.record.info.path), ...subpath]));
    const trail: Entry[] = [];
    const todo = subpath.map(toByteString);
    let links = 0;
    let leaving = "";
    const leave = (target: string): LeavesPath =>
      new LeavesPath(
        `${asked} leaves the path${leaving}`,
        posix.resolve(this.#cache.settings.storeDir, [target, ...todo].join("/")),
      );
    for (;;) {
      const node = trail.at(-1)?.node ?? root;
      if (node.type === "symlink" && (followLast || todo.length > 0)) {
        if (++links > MAX_SYMLINKS) throw invalid(`${asked} is in a loop of symlinks`);
        leaving = ` by a symlink to ${quote(toText(node.target))}`;
        const target = toByteString(node.target);
        if (target.startsWith("/") || trail.length === 0) {
          const inside = this.#beneathRoot(target);
          if (inside === undefined) throw leave(target);
          trail.length = 0;
          todo.unshift(...inside.split("/").slice(1));
        } else {
          trail.pop();
          todo.unshift(...target.split("/"));
        }
        continue;
      }
      const step = todo.shift();
      if (step === undefined) return { node, subpath: trail.map(({ name }) => name) };
      if (node.type !== "directory") throw notFound(`${asked} does not exist`);
      if (step === "" || step === ".") continue;
      if (step === "..") {
        if (trail.pop()) continue;
        // Out into the store and straight back in is still within the path.
        if (todo[0] !== this.record.info.path) throw leave(".");
        todo.shift();
        continue;
      }
      const name = bytesOf(step);
      const child = graph?.child(node, name);
      if (!child) throw notFound(`${asked} does not exist`);
      trail.push({ name, node: child });
    }
  }

  /** Once the path is ingested, this reads only the pieces that hold the range. */
  async *read(file: FileNode, range: ByteRange = { offset: 0, length: file.size }): ByteStream {
    if (range.length === 0) return;
    // Any copy of the same content will do.
    for (const { file: candidate, offset } of fileOffsets(this.tree)) {
      if (candidate.digest !== file.digest) continue;
      yield* readPathNar(this.#cache, this.record, { ...range, offset: offset + range.offset });
      return;
    }
    throw notFound(`${this.record.info.path} has no file with the digest ${file.digest}`);
  }

  /** What follows this path's own name in an absolute target: nothing, or a slash and more. */
  #beneathRoot(target: string): string | undefined {
    const own = toByteString(absolutePath(this.record.info.path, this.#cache.settings.storeDir));
    return `${target}/`.startsWith(`${own}/`) ? target.slice(own.length) : undefined;
  }
}
