import { Buffer } from "node:buffer";
import type { Bucket, ObjectInfo } from "../../bucket/bucket.ts";
import type { RunSearch } from "../../bucket/runs/run-search.ts";
import { type RowWriter, RunSet } from "../../bucket/runs/run-set.ts";
import { type Digest, digestToBytes } from "../../castore/digest.ts";
import { INDEX_PREFIX } from "../../castore/small-file-index.ts";
import type { Tree } from "../../castore/tree-builder.ts";
import { EMPTY, toHex, utf8 } from "../../codec/bytes.ts";
import type { ByteRange } from "../../codec/streams.ts";
import { crc32 } from "../../codec/zstd-frame.ts";
import type { CacheId } from "../../contract/values.ts";
import { fileOffsets } from "../../nar-tree/outline.ts";
import { makeHash } from "../../nix/hash.ts";
import { fileHashOf, makeNarName, type NarName } from "../../nix/nar-name.ts";
import type { Piece } from "../documents/storage.ts";
import { digestOfPiece } from "../documents/storage.ts";
import type { Store } from "../store.ts";

// A row is the first half of a digest, the file hash in a recipe's name, the start of a hash of its
// cache's name, a kind, and a plain offset and size in the NAR. None of that changes in a repack.

const KEY_SIZE = 16;
const AT = { recipe: 16, cache: 48, kind: 52, offset: 53, size: 59, end: 64 } as const;

const KINDS = ["chunk", "file", "tree"] as const;

export interface ContentRow extends ByteRange {
  readonly kind: (typeof KINDS)[number];
  readonly recipe: NarName;
  readonly cacheTag: number;
}

type KeyedRow = ContentRow & { readonly digest: Digest };

/** Two caches may have the same tag, so a row is only a hint of where to look. */
export function cacheTagOf(id: CacheId): number {
  return crc32(utf8(id));
}

/** Finds the NARs that hold a chunk, a file or a root directory. */
export class ContentIndex extends RunSet {
  constructor(bucket: Bucket) {
    super(bucket, `${INDEX_PREFIX}v2/`, AT.end);
  }

  writer(): RowWriter<KeyedRow> {
    const hashes = new Map<NarName, Uint8Array>();
    return this.rowWriter(({ digest, recipe, cacheTag, kind, offset, length }: KeyedRow) => {
      if (!hashes.has(recipe)) hashes.set(recipe, fileHashOf(recipe).digest);
      const row = Buffer.alloc(AT.end);
      row.write(digest, 0, KEY_SIZE, "hex");
      row.set(hashes.get(recipe) ?? EMPTY, AT.recipe);
      row.writeUInt32BE(cacheTag, AT.cache);
      row.writeUInt8(KINDS.indexOf(kind), AT.kind);
      row.writeUIntBE(offset, AT.offset, AT.size - AT.offset);
      row.writeUIntBE(length, AT.size, AT.end - AT.size);
      return row;
    });
  }

  /** Drops the rows of one run whose recipe has gone. It is named by its file hash, in hex. */
  prune(run: ObjectInfo, keep: (recipe: string) => boolean): Promise<void> {
    return this.pruneRows(run, (row) => keep(recipeIn(row)));
  }

  needsPruning(run: ObjectInfo, keep: (recipe: string) => boolean): Promise<boolean> {
    return this.hasRow(run, (row) => !keep(recipeIn(row)));
  }
}

export function contentIndexOf({ bucket }: Store): ContentIndex {
  return new ContentIndex(bucket);
}

function recipeIn(row: Uint8Array): string {
  return toHex(row.subarray(AT.recipe, AT.cache));
}

export async function* findRows(search: RunSearch, digest: Digest): AsyncGenerator<ContentRow> {
  for await (const bytes of search.find(digestToBytes(digest).subarray(0, KEY_SIZE))) {
    const row = Buffer.from(bytes);
    yield {
      kind: KINDS[row.readUInt8(AT.kind)] ?? "chunk",
      recipe: makeNarName(makeHash("sha256", row.subarray(AT.recipe, AT.cache)), "zstd"),
      cacheTag: row.readUInt32BE(AT.cache),
      offset: row.readUIntBE(AT.offset, AT.size - AT.offset),
      length: row.readUIntBE(AT.size, AT.end - AT.size),
    };
  }
}

/** A recipe's pieces and its directories say where everything lies, so no content is read. */
export function* contentRows(
  cache: CacheId,
  recipe: NarName,
  pieces: readonly Piece[],
  tree: Tree,
): Generator<KeyedRow> {
  const nar = { recipe, cacheTag: cacheTagOf(cache) };
  const chunks = new Set<Digest>();
  let start = 0;
  for (const piece of pieces) {
    const digest = digestOfPiece(piece);
    if (digest && !chunks.has(digest))
      yield { ...nar, kind: "chunk", digest, offset: start, length: piece.size };
    if (digest) chunks.add(digest);
    start += piece.size;
  }
  for (const {
    file: { digest, size },
    offset,
  } of fileOffsets(tree)) {
    if (size > 0 && !chunks.has(digest))
      yield { ...nar, kind: "file", digest, offset, length: size };
  }
  if (tree.root.type === "directory")
    yield { ...nar, kind: "tree", digest: tree.root.digest, offset: 0, length: 0 };
}
