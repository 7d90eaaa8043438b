import { Buffer } from "node:buffer";
import { blobOfBytes, blobOfChunks } from "../../castore/blob-handles.ts";
import type { BlobParts } from "../../castore/bucket-blobs.ts";
import { type Digest, digestOf, EMPTY_DIGEST } from "../../castore/digest.ts";
import type { BlobHandle } from "../../castore/services.ts";
import { EMPTY, MiB, viewOf } from "../../codec/bytes.ts";
import { ENTRY_OVERHEAD, Lru } from "../../codec/lru.ts";
import { wireStrings } from "../../nix/wire.ts";
import type { Store } from "../store.ts";
import { PackedContent } from "./packed-content.ts";

/** A few bundles, since a file that many packages share may be found in another's. */
const REMEMBERED_BYTES = 4 * MiB;

const CONTENTS = wireStrings("contents");
const SIZE_BYTES = 8;

/**
 * Opens blobs for one request that reads a tree in NAR order. A small file's neighbours share its
 * bundle, so one index lookup and one read serve them all.
 */
export class BundleReader {
  readonly #parts: BlobParts;
  readonly #packed: PackedContent;
  readonly #files = new Lru<Digest, Uint8Array>(REMEMBERED_BYTES);
  #latestSearch: Promise<unknown> = Promise.resolve();

  constructor(store: Store) {
    this.#parts = store.castore;
    this.#packed = new PackedContent(store);
  }

  async open(digest: Digest): Promise<BlobHandle | undefined> {
    const known = this.#recall(digest);
    if (known) return known;
    const whole = await this.#parts.chunks.get(digest);
    if (whole) return blobOfBytes(digest, this.#remember(digest, whole));
    // Searches take turns, because each may bring in what the next is about to look for.
    const search = this.#latestSearch.then(() => this.#recall(digest) ?? this.#search(digest));
    this.#latestSearch = search.catch(() => {});
    return search;
  }

  async #search(digest: Digest): Promise<BlobHandle | undefined> {
    const { chunks, chunkLists, smallFiles } = this.#parts;
    const list = await chunkLists.get(digest);
    if (list?.length) return blobOfChunks(list, (chunk) => chunks.get(chunk));
    const packed = await this.#packed.blob(digest, (bundle) => this.#rememberFilesIn(bundle));
    if (packed) return packed;
    for await (const { bundle } of smallFiles.find(digest)) {
      this.#rememberFilesIn((await chunks.get(bundle)) ?? EMPTY);
      const found = this.#recall(digest);
      if (found) return found;
    }
    return undefined;
  }

  #rememberFilesIn(bundle: Uint8Array): void {
    for (const file of filesIn(bundle)) this.#remember(digestOf(file), file);
  }

  #recall(digest: Digest): BlobHandle | undefined {
    const bytes = digest === EMPTY_DIGEST ? EMPTY : this.#files.get(digest);
    return bytes && blobOfBytes(digest, bytes);
  }

  /** Keeps a copy, since a view would keep its whole bundle alive. */
  #remember(digest: Digest, bytes: Uint8Array): Uint8Array {
    const copy = new Uint8Array(bytes);
    this.#files.set(digest, copy, copy.length + ENTRY_OVERHEAD);
    return copy;
  }
}

/** The files in a run of a NAR. A name that reads "contents" adds a few bytes that nobody asks for. */
function* filesIn(bundle: Uint8Array): Generator<Uint8Array> {
  const run = Buffer.from(bundle.buffer, bundle.byteOffset, bundle.length);
  for (let at = run.indexOf(CONTENTS); at >= 0; at = run.indexOf(CONTENTS, at)) {
    const start = at + CONTENTS.length + SIZE_BYTES;
    if (start > run.length) return;
    at = start + Number(viewOf(bundle).getBigUint64(start - SIZE_BYTES, true));
    if (at > run.length) return;
    yield bundle.subarray(start, at);
  }
}
