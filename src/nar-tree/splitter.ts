import { type Chunk, chunkOf } from "../castore/chunk-store.ts";
import { type Digest, digestFromBytes, digestOf } from "../castore/digest.ts";
import { Chunker } from "../castore/fastcdc.ts";
import type { Layout } from "../castore/layout.ts";
import type { ChunkRef } from "../castore/services.ts";
import type { SmallFile } from "../castore/small-file-index.ts";
import { type Tree, TreeBuilder } from "../castore/tree-builder.ts";
import { Blake3 } from "../codec/blake3.ts";
import { ByteBuilder, KiB } from "../codec/bytes.ts";
import type { NarEvent } from "../nix/nar/events.ts";
import { NarEncoder } from "../nix/nar/writer.ts";

const BUNDLE = { min: 256 * KiB, average: 768 * KiB, max: 1280 * KiB };

/** Framing up to this size stays in the recipe. More, as in a tree of symlinks, is a chunk. */
const MAX_INLINE = 4 * KiB;

/** The `chunk` and `inline` parts, end to end, are the NAR. */
export type NarPart =
  | { readonly type: "chunk"; readonly chunk: Chunk; readonly files: readonly SmallFile[] }
  | { readonly type: "inline"; readonly bytes: Uint8Array }
  /** A large file has ended, and these were its chunks. */
  | { readonly type: "blob"; readonly digest: Digest; readonly chunks: readonly ChunkRef[] };

type Opening = Extract<NarEvent, { name: Uint8Array }>;

/** Cuts one NAR into bundles and chunks, and builds its tree. Pushers and ingestion share it. */
export class NarSplitter {
  readonly #encoder = new NarEncoder();
  readonly #tree: TreeBuilder;
  readonly #chunker: Chunker;
  readonly #largeFileSize: number;
  readonly #open: Opening[] = [];
  /** NAR bytes since the last cut, and the small files among them. */
  readonly #run = new ByteBuilder();
  #bundled: Omit<SmallFile, "bundle">[] = [];
  /** The length of the run when the previous node ended. */
  #weighed = 0;
  #large: { hasher: Blake3; chunks: ChunkRef[] } | undefined;

  constructor(layout: Layout) {
    this.#tree = new TreeBuilder(layout);
    this.#chunker = new Chunker(layout.averageChunkSize);
    this.#largeFileSize = layout.largeFileSize;
  }

  async *split(events: AsyncIterable<NarEvent>): AsyncGenerator<NarPart> {
    try {
      for await (const event of events) for (const part of this.#take(event)) yield part;
      yield* this.#endRun();
    } finally {
      this.#large?.hasher.free();
    }
  }

  /** Known once `split` has ended. */
  tree(): Tree {
    return this.#tree.finish();
  }

  *#take(event: NarEvent): Generator<NarPart> {
    const bytes = this.#encoder.encode(event);
    if (event.type === "end") {
      yield* this.#endNode(bytes);
    } else if (this.#large) {
      this.#large.hasher.update(bytes);
      yield* this.#chunksOfLarge(this.#chunker.push(bytes));
    } else {
      this.#run.append(bytes);
      if (event.type !== "data") yield* this.#beginNode(event);
    }
  }

  *#beginNode(node: Opening): Generator<NarPart> {
    this.#open.push(node);
    if (node.type === "directory") this.#tree.enter(node.name);
    if (node.type === "file" && node.size >= this.#largeFileSize) {
      yield* this.#endRun();
      this.#large = { hasher: new Blake3(), chunks: [] };
    }
  }

  *#endNode(framing: Uint8Array): Generator<NarPart> {
    const node = this.#open.at(-1);
    if (node?.type === "directory") this.#tree.leave();
    if (node?.type === "symlink")
      this.#tree.add(node.name, { type: "symlink", target: node.target });
    if (node?.type === "file") {
      const { name, size, executable } = node;
      const digest = this.#large ? yield* this.#endLarge(this.#large) : this.#endSmall(size);
      this.#tree.add(name, { type: "file", digest, size, executable });
    }
    this.#run.append(framing);
    if (this.#endsBundle()) yield* this.#endRun();
    this.#weighed = this.#run.length;
    this.#open.pop();
  }

  #endSmall(size: number): Digest {
    const offset = this.#run.length - size;
    const digest = digestOf(this.#run.view().subarray(offset));
    if (size > 0) this.#bundled.push({ digest, offset, size });
    return digest;
  }

  *#endLarge(large: { hasher: Blake3; chunks: ChunkRef[] }): Generator<NarPart, Digest> {
    yield* this.#chunksOfLarge(this.#chunker.finish());
    const digest = digestFromBytes(large.hasher.digest());
    this.#large = undefined;
    yield { type: "blob", digest, chunks: large.chunks };
    return digest;
  }

  *#chunksOfLarge(cuts: Iterable<Uint8Array>): Generator<NarPart> {
    for (const bytes of cuts) {
      const chunk = chunkOf(bytes);
      this.#large?.chunks.push({ digest: chunk.digest, size: bytes.length });
      yield { type: "chunk", chunk, files: [] };
    }
  }

  /**
   * A node ends a bundle with a chance in proportion to its size, decided by its name. So the
   * next version of a package is cut in the same places, and a changed file changes one bundle.
   */
  #endsBundle(): boolean {
    const { length } = this.#run;
    if (length < BUNDLE.min || length >= BUNDLE.max) return length >= BUNDLE.max;
    // Three components tell apart the many `Makefile`s, yet forget a versioned folder higher up.
    const draw = fractionOf(this.#open.slice(-3).map(({ name }) => name));
    return draw < (length - this.#weighed) / (BUNDLE.average - BUNDLE.min);
  }

  *#endRun(): Generator<NarPart> {
    const bytes = this.#run.take();
    const bundled = this.#bundled;
    this.#bundled = [];
    this.#weighed = 0;
    if (bundled.length > 0 || bytes.length > MAX_INLINE) {
      const chunk = chunkOf(bytes);
      yield {
        type: "chunk",
        chunk,
        files: bundled.map((file) => ({ ...file, bundle: chunk.digest })),
      };
    } else if (bytes.length > 0) {
      yield { type: "inline", bytes };
    }
  }
}

/** A number in [0, 1) that depends only on the names: FNV-1a, then a multiplicative mix. */
function fractionOf(names: readonly Uint8Array[]): number {
  let hash = 0x811c9dc5;
  for (const name of names) for (const byte of name) hash = Math.imul(hash ^ byte, 0x01000193);
  return (Math.imul(hash ^ (hash >>> 16), 0x9e3779b1) >>> 0) / 2 ** 32;
}
