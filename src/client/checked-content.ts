import type { z } from "zod";
import { blobOfChunks, checkedWhole } from "../castore/blob-handles.ts";
import { type Chunk, chunkOf, MAX_CHUNK_SIZE } from "../castore/chunk-store.ts";
import { readClosure, writeClosure } from "../castore/closure-format.ts";
import { type Digest, digestFromBytes, digestOf, EMPTY_DIGEST } from "../castore/digest.ts";
import { Chunker } from "../castore/fastcdc.ts";
import type { DirectoryGraph } from "../castore/graph.ts";
import type { Layout } from "../castore/layout.ts";
import type { BlobHandle, ChunkRef } from "../castore/services.ts";
import { RootFirstValidator } from "../castore/validators.ts";
import { Blake3 } from "../codec/blake3.ts";
import { concat } from "../codec/bytes.ts";
import { inBatches, mapConcurrently } from "../codec/concurrency.ts";
import { type ByteStream, collect, fromWebStream, streamOf, tap } from "../codec/streams.ts";
import type { BlobStatSchema, StoredSchema } from "../contract/castore.ts";
import { hasCode, NarthexError } from "../errors.ts";
import { unlessAbsent } from "./errors.ts";
import { apiPath, type Transport } from "./transport.ts";

type Stored = z.infer<typeof StoredSchema>;

/** The plain calls that this is built on. */
interface Calls {
  layout(): Promise<Layout>;
  statBlob(digest: Digest): Promise<z.infer<typeof BlobStatSchema> | undefined>;
  commitBlob(digest: Digest, chunks: readonly ChunkRef[]): Promise<void>;
  putChunk(chunk: Chunk): Promise<void>;
  missingChunks(digests: Iterable<Digest>): Promise<Set<Digest>>;
}

/** An upload holds this many chunks in memory. */
const CHUNKS_PER_BATCH = 24;

/** Reads and writes the castore's content, and checks each digest on the way. */
export class CheckedContent {
  readonly #http: Transport;
  readonly #calls: Calls;

  constructor(http: Transport, calls: Calls) {
    this.#http = http;
    this.#calls = calls;
  }

  /** A range is checked chunk by chunk. Only a whole read also proves the list of chunks. */
  async openBlob(digest: Digest): Promise<BlobHandle | undefined> {
    const stat = await this.#calls.statBlob(digest);
    if (!stat) return undefined;
    const [first, second] = stat.chunks;
    if (!second) this.#expect(digest, first?.digest ?? EMPTY_DIGEST);
    // A file inside a bundle lists itself as its chunk, and answers only as a blob.
    const blob = blobOfChunks(stat.chunks, (chunk) => this.getWhole("blobs", chunk));
    return checkedWhole(digest, blob);
  }

  async getWhole(kind: "blobs" | "chunks", digest: Digest): Promise<Uint8Array | undefined> {
    const bytes = await this.#get(apiPath(kind, digest), (body) =>
      collect(body, MAX_CHUNK_SIZE, "a chunk"),
    );
    if (bytes) this.#expect(digest, digestOf(bytes));
    return bytes;
  }

  async putBlob(content: ByteStream): Promise<Digest> {
    const chunker = new Chunker((await this.#calls.layout()).averageChunkSize);
    const hasher = new Blake3();
    const list: ChunkRef[] = [];
    try {
      const cuts = chunker.split(tap(content, (piece) => hasher.update(piece)));
      for await (const batch of inBatches(cuts, CHUNKS_PER_BATCH)) {
        if (list.length === 0 && batch.length === 1) return await this.#putSmall(concat(batch));
        const chunks = batch.map(chunkOf);
        await this.#putMissing(chunks);
        list.push(...chunks.map(({ digest, bytes }) => ({ digest, size: bytes.length })));
      }
      const digest = digestFromBytes(hasher.digest());
      await this.#calls.commitBlob(digest, list);
      return digest;
    } finally {
      hasher.free();
    }
  }

  async #putSmall(body: Uint8Array): Promise<Digest> {
    const { digest } = await this.#http.json<Stored>("PUT", apiPath("blobs"), { body });
    this.#expect(digestOf(body), digest);
    return digest;
  }

  async #putMissing(chunks: readonly Chunk[]): Promise<void> {
    const digests = chunks.map(({ digest }) => digest);
    const missing = await this.#calls.missingChunks(digests).catch((error) => {
      // A caller who may only write sends everything.
      if (hasCode(error, "forbidden")) return new Set(digests);
      throw error;
    });
    const wanted = chunks.filter(({ digest }) => missing.delete(digest));
    await mapConcurrently(wanted, (chunk) => this.#calls.putChunk(chunk));
  }

  async getClosure(root: Digest): Promise<DirectoryGraph | undefined> {
    const layout = await this.#calls.layout();
    return this.#get(apiPath("directories", root), (body) =>
      readClosure(body, new RootFirstValidator(root, layout)).catch((cause) => {
        if (!hasCode(cause, "invalid")) throw cause;
        const message = `${this.#http.origin} sent a bad closure: ${cause.message}`;
        throw new NarthexError("damaged", message, { cause });
      }),
    );
  }

  async putClosure(graph: DirectoryGraph): Promise<void> {
    const body = concat([...writeClosure(graph.leavesFirst())]);
    const { digest } = await this.#http.json<Stored>("PUT", apiPath("directories"), { body });
    this.#expect(graph.root.digest, digest);
  }

  #get<T>(path: string, read: (body: ByteStream) => Promise<T>): Promise<T | undefined> {
    return unlessAbsent(
      this.#http.call("GET", path, {}, ({ body }) => read(body ? fromWebStream(body) : streamOf())),
    );
  }

  #expect(wanted: Digest, actual: Digest): void {
    if (actual === wanted) return;
    throw new NarthexError("damaged", `${this.#http.origin} gave ${actual} in place of ${wanted}`);
  }
}
