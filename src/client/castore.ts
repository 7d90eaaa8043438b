import zlib from "node:zlib";
import type { z } from "zod";
import type { Chunk } from "../castore/chunk-store.ts";
import type { Digest } from "../castore/digest.ts";
import { LAYOUTS, type Layout } from "../castore/layout.ts";
import type { BlobService, Castore, ChunkRef, DirectoryService } from "../castore/services.ts";
import { inBatches, mapConcurrently } from "../codec/concurrency.ts";
import { compressFrame } from "../codec/zstd-frame.ts";
import type {
  BlobStatSchema,
  Content,
  ContentPinListSchema,
  ContentPinSchema,
  MissingSchema,
} from "../contract/castore.ts";
import type { CheckedContent } from "./checked-content.ts";
import { unlessAbsent } from "./errors.ts";
import { ServerMethods } from "./server.ts";
import { apiPath, MethodGroup } from "./transport.ts";

export type BlobStat = z.infer<typeof BlobStatSchema>;
export type ContentPin = z.infer<typeof ContentPinSchema>;

/** Well under the server's limit, so that each answer comes soon. */
const DIGESTS_PER_QUESTION = 250;

/** The server compresses again, at its own level. */
const TRANSFER_ZSTD_LEVEL = 3;

/** The content-addressed store. Nothing that is read is believed before its digest is checked. */
export class CastoreMethods extends MethodGroup implements Castore {
  readonly blobs: BlobService = {
    open: async (digest) => (await this.#content()).openBlob(digest),
    put: async (content) => (await this.#content()).putBlob(content),
  };
  readonly directories: DirectoryService = {
    get: async (root) => (await this.#content()).getClosure(root),
    put: async (graph) => (await this.#content()).putClosure(graph),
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

  async getChunk(digest: Digest): Promise<Uint8Array | undefined> {
    return (await this.#content()).getWhole("chunks", digest);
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

  /** On demand: zod, protobuf and BLAKE3 take longer to load than the rest of the client. */
  async #content(): Promise<CheckedContent> {
    const { CheckedContent } = await import("./checked-content.ts");
    return new CheckedContent(this.http, this);
  }
}
