import { Blake3 } from "../codec/blake3.ts";
import { EMPTY } from "../codec/bytes.ts";
import { mapAhead } from "../codec/concurrency.ts";
import { type ByteStream, drain, tap } from "../codec/streams.ts";
import { hasCode, invalid, NarthexError } from "../errors.ts";
import { blobOfBytes, blobOfChunks, checkedWhole } from "./blob-handles.ts";
import { type ChunkLists, MAX_BLOB_CHUNKS, MAX_UNSPLIT_SIZE } from "./chunk-lists.ts";
import { type ChunkStore, chunkOf } from "./chunk-store.ts";
import { type Digest, digestFromBytes, digestOf, EMPTY_DIGEST } from "./digest.ts";
import { Chunker } from "./fastcdc.ts";
import type { Layout } from "./layout.ts";
import type { BlobHandle, BlobService, ChunkRef } from "./services.ts";
import type { SmallFile, SmallFileIndex } from "./small-file-index.ts";

export interface BlobParts {
  readonly layout: Layout;
  readonly chunks: ChunkStore;
  readonly chunkLists: ChunkLists;
  readonly smallFiles: SmallFileIndex;
}

export class BucketBlobService implements BlobService {
  readonly #parts: BlobParts;

  constructor(parts: BlobParts) {
    this.#parts = parts;
  }

  async open(digest: Digest): Promise<BlobHandle | undefined> {
    if (digest === EMPTY_DIGEST) return blobOfBytes(digest, EMPTY);
    const { chunks, chunkLists, smallFiles } = this.#parts;
    const [whole, list] = await Promise.all([chunks.get(digest), chunkLists.get(digest)]);
    if (whole) return blobOfBytes(digest, whole);
    if (list?.length) return this.#assemble(digest, list);
    const damage: NarthexError[] = [];
    for await (const file of smallFiles.find(digest)) {
      const bytes = await this.#readBundled(file).catch((error) => {
        // Another bundle may hold the same file.
        if (!hasCode(error, "damaged")) throw error;
        damage.push(error);
      });
      if (bytes) return blobOfBytes(digest, bytes);
    }
    if (damage[0]) throw damage[0];
    return undefined;
  }

  async put(content: ByteStream): Promise<Digest> {
    const hasher = new Blake3();
    const store = async (bytes: Uint8Array): Promise<ChunkRef> => {
      const chunk = chunkOf(bytes);
      await this.#parts.chunks.put(chunk);
      return { digest: chunk.digest, size: bytes.length };
    };
    try {
      const list: ChunkRef[] = [];
      const chunker = new Chunker(this.#parts.layout.averageChunkSize);
      const cuts = chunker.split(tap(content, (piece) => hasher.update(piece)));
      for await (const chunk of mapAhead(cuts, store)) checkLength(list.push(chunk));
      const digest = digestFromBytes(hasher.digest());
      await this.#parts.chunkLists.put(digest, list);
      return digest;
    } finally {
      hasher.free();
    }
  }

  /** Makes a blob of chunks that are already stored, after reading them all to check it. */
  async commit(digest: Digest, list: readonly ChunkRef[]): Promise<void> {
    checkLength(list.length);
    const blob = this.#assemble(digest, list);
    await drain(blob.read()).catch((cause) => {
      throw hasCode(cause, "damaged") ? invalid(cause.message, { cause }) : cause;
    });
    // An empty chunk is never read, so it must not be listed either.
    const filled = list.filter(({ size }) => size > 0);
    if (blob.size > MAX_UNSPLIT_SIZE) await this.#parts.chunkLists.put(digest, filled);
    else await this.put(blob.read());
  }

  #assemble(digest: Digest, list: readonly ChunkRef[]): BlobHandle {
    const blob = blobOfChunks(list, (chunk) => this.#parts.chunks.get(chunk));
    return checkedWhole(digest, blob);
  }

  /** The index may be out of date, so a place that does not hold the file is no error. */
  async #readBundled({ digest, bundle, offset, size }: SmallFile): Promise<Uint8Array | undefined> {
    const bytes = (await this.#parts.chunks.get(bundle))?.subarray(offset, offset + size);
    return bytes && digestOf(bytes) === digest ? bytes : undefined;
  }
}

function checkLength(count: number): void {
  if (count > MAX_BLOB_CHUNKS) {
    throw new NarthexError("too-large", `a blob has at most ${MAX_BLOB_CHUNKS} chunks`);
  }
}
