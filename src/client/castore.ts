import zlib from "node:zlib";
import type { z } from "zod";
import { blobOfChunks, checkedWhole } from "../castore/blob-handles.ts";
import { type Chunk, chunkOf, MAX_CHUNK_SIZE } from "../castore/chunk-store.ts";
import { readClosure, writeClosure } from "../castore/closure-format.ts";
import { type Digest, digestFromBytes, digestOf, EMPTY_DIGEST } from "../castore/digest.ts";
import { Chunker } from "../castore/fastcdc.ts";
import type { DirectoryGraph } from "../castore/graph.ts";
import { LAYOUTS, type Layout } from "../castore/layout.ts";
import type {
  BlobHandle,
  BlobService,
  Castore,
  ChunkRef,
  DirectoryService,
} from "../castore/services.ts";
import { RootFirstValidator } from "../castore/validators.ts";
import { Blake3 } from "../codec/blake3.ts";
import { concat } from "../codec/bytes.ts";
import { inBatches, mapConcurrently } from "../codec/concurrency.ts";
import { type ByteStream, collect, fromWebStream, streamOf, tap } from "../codec/streams.ts";
import { compressFrame } from "../codec/zstd-frame.ts";
import type {
  BlobStatSchema,
  Content,
  ContentPinListSchema,
  ContentPinSchema,
  MissingSchema,
  StoredSchema,
} from "../contract/castore.ts";
import { hasCode, NarthexError } from "../errors.ts";
import { ApiError } from "./errors.ts";
import { ServerMethods } from "./server.ts";
import { apiPath, MethodGroup } from "./transport.ts";

export type BlobStat = z.infer<typeof BlobStatSchema>;
export type ContentPin = z.infer<typeof ContentPinSchema>;
type Stored = z.infer<typeof StoredSchema>;

/** Well under the server's limit, so that each answer comes soon. */
const DIGESTS_PER_QUESTION = 250;

/** An upload holds this many chunks in memory. */
const CHUNKS_PER_BATCH = 24;

/** The server compresses again, at its own level. */
const TRANSFER_ZSTD_LEVEL = 3;

/** The content-addressed store. Nothing that is read is believed before its digest is checked. */
export class CastoreMethods extends MethodGroup implements Castore {
  readonly blobs: BlobService = {
    open: (digest) => this.#openBlob(digest),
    put: (content) => this.#putBlob(content),
  };
  readonly directories: DirectoryService = {
    get: (root) => this.#getClosure(root),
    put: (graph) => this.#putClosure(graph),
  };
  #layout: Layout | undefined;

  /** The server's layout, which decides chunk boundaries and the digests of directories. */
  async layout(): Promise<Layout> {
    this.#layout ??= LAYOUTS[(await new ServerMethods(this.http).caches()).layout];
    return this.#layout;
  }

  statBlob(digest: Digest): Promise<BlobStat | undefined> {
    return unlessAbsent(this.http.json("GET", apiPath("blobs", digest, "stat")));
  }

  /** Makes a blob of chunks that the server has. */
  commitBlob(digest: Digest, chunks: readonly ChunkRef[]): Promise<void> {
    return this.http.perform("PUT", apiPath("blobs", digest), { json: { chunks } });
  }

  getChunk(digest: Digest): Promise<Uint8Array | undefined> {
    return this.#getWhole("chunks", digest);
  }

  putChunk({ digest, bytes }: Chunk): Promise<void> {
    // Node 20 has no zstd.
    const frame = "zstdCompressSync" in zlib ? compressFrame(bytes, TRANSFER_ZSTD_LEVEL) : bytes;
    const isSmaller = frame.length < bytes.length;
    const options = isSmaller
      ? { body: frame, headers: { "Content-Encoding": "zstd" } }
      : { body: bytes };
    return this.http.perform("PUT", apiPath("chunks", digest), options);
  }

  /** Takes any number of digests. */
  async missingChunks(digests: Iterable<Digest>): Promise<Set<Digest>> {
    const batches = inBatches(new Set(digests), DIGESTS_PER_QUESTION);
    const answers = await mapConcurrently(batches, (batch) =>
      this.http.json<z.infer<typeof MissingSchema>>("POST", apiPath("chunks", "missing"), {
        json: { digests: batch },
        repeatable: true,
      }),
    );
    return new Set(answers.flatMap(({ missing }) => missing));
  }

  pin(name: string, target: Content, expiresInSeconds?: number): Promise<ContentPin> {
    const json = { type: target.type, digest: target.digest, expiresInSeconds };
    return this.http.json("PUT", apiPath("pins", name), { json });
  }

  getPin(name: string): Promise<ContentPin> {
    return this.http.json("GET", apiPath("pins", name));
  }

  async *pins(): AsyncGenerator<ContentPin> {
    const pages = this.http.pages<z.infer<typeof ContentPinListSchema>>(apiPath("pins"));
    for await (const page of pages) yield* page.pins;
  }

  unpin(name: string): Promise<void> {
    return this.http.perform("DELETE", apiPath("pins", name));
  }

  /** A range is checked chunk by chunk. Only a whole read also proves the list of chunks. */
  async #openBlob(digest: Digest): Promise<BlobHandle | undefined> {
    const stat = await this.statBlob(digest);
    if (!stat) return undefined;
    const [first, second] = stat.chunks;
    if (!second) this.#expect(digest, first?.digest ?? EMPTY_DIGEST);
    // A file inside a bundle lists itself as its chunk, and answers only as a blob.
    const blob = blobOfChunks(stat.chunks, (chunk) => this.#getWhole("blobs", chunk));
    return checkedWhole(digest, blob);
  }

  async #getWhole(kind: "blobs" | "chunks", digest: Digest): Promise<Uint8Array | undefined> {
    const bytes = await this.#get(apiPath(kind, digest), (body) =>
      collect(body, MAX_CHUNK_SIZE, "a chunk"),
    );
    if (bytes) this.#expect(digest, digestOf(bytes));
    return bytes;
  }

  async #putBlob(content: ByteStream): Promise<Digest> {
    const chunker = new Chunker((await this.layout()).averageChunkSize);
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
      await this.commitBlob(digest, list);
      return digest;
    } finally {
      hasher.free();
    }
  }

  async #putSmall(body: Uint8Array): Promise<Digest> {
    const { digest } = await this.http.json<Stored>("PUT", apiPath("blobs"), { body });
    this.#expect(digestOf(body), digest);
    return digest;
  }

  async #putMissing(chunks: readonly Chunk[]): Promise<void> {
    const digests = chunks.map(({ digest }) => digest);
    const missing = await this.missingChunks(digests).catch((error) => {
      // A caller who may only write sends everything.
      if (hasCode(error, "forbidden")) return new Set(digests);
      throw error;
    });
    const wanted = chunks.filter(({ digest }) => missing.delete(digest));
    await mapConcurrently(wanted, (chunk) => this.putChunk(chunk));
  }

  async #getClosure(root: Digest): Promise<DirectoryGraph | undefined> {
    const layout = await this.layout();
    return this.#get(apiPath("directories", root), (body) =>
      readClosure(body, new RootFirstValidator(root, layout)).catch((cause) => {
        if (!hasCode(cause, "invalid")) throw cause;
        const message = `${this.http.origin} sent a bad closure: ${cause.message}`;
        throw new NarthexError("damaged", message, { cause });
      }),
    );
  }

  async #putClosure(graph: DirectoryGraph): Promise<void> {
    const body = concat([...writeClosure(graph.leavesFirst())]);
    const { digest } = await this.http.json<Stored>("PUT", apiPath("directories"), { body });
    this.#expect(graph.root.digest, digest);
  }

  #get<T>(path: string, read: (body: ByteStream) => Promise<T>): Promise<T | undefined> {
    return unlessAbsent(
      this.http.call("GET", path, {}, ({ body }) => read(body ? fromWebStream(body) : streamOf())),
    );
  }

  #expect(wanted: Digest, actual: Digest): void {
    if (actual === wanted) return;
    throw new NarthexError("damaged", `${this.http.origin} gave ${actual} in place of ${wanted}`);
  }
}

function unlessAbsent<T>(answer: Promise<T>): Promise<T | undefined> {
  return answer.catch((error) => {
    if (error instanceof ApiError && error.code === "not-found") return undefined;
    throw error;
  });
}
