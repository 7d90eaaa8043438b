import { promisify } from "node:util";
import zlib from "node:zlib";
import type { Chunk } from "../../castore/chunk-store.ts";
import type { Digest } from "../../castore/digest.ts";
import type { Layout } from "../../castore/layout.ts";
import type { NarthexClient } from "../../client/index.ts";
import { apiPath } from "../../client/transport.ts";
import type { CommitPiece, PathFields } from "../../client/uploads.ts";
import { KiB, MiB, toBase64 } from "../../codec/bytes.ts";
import { inBatches, mapAhead, mapConcurrently } from "../../codec/concurrency.ts";
import { type ByteStream, collect, drain } from "../../codec/streams.ts";
import { MAX_COMMIT_CHUNKS } from "../../contract/limits.ts";
import { PathInfoSchema } from "../../contract/values.ts";
import { NarthexError } from "../../errors.ts";
import { NarSplitter } from "../../nar-tree/splitter.ts";
import { readNar } from "../../nix/nar/reader.ts";
import type { PathInfo } from "../../nix/path-info.ts";

/** A NAR this small goes inside its commit, which saves two round trips. */
const SMALL_NAR = 8 * KiB;

/** In base64, and with the chunks' digests, this fits the limit on a JSON body. */
const MAX_INLINE_BYTES = 4 * MiB;

// A path holds at most three batches: two being sent, and one being cut.
const BATCH = 8;
const BATCHES_IN_FLIGHT = 2;
const PUTS_PER_BATCH = 3;

const ZSTD_LEVEL = 9;

/** Sends only the chunks that the server lacks. */
export class ChunkSender {
  readonly #client: NarthexClient;
  readonly #layout: Layout;
  /** So that a chunk which several paths share is sent once. */
  readonly #sent = new Map<Digest, Promise<void>>();

  constructor(client: NarthexClient, layout: Layout) {
    this.#client = client;
    this.#layout = layout;
  }

  /** Whether one commit can be expected to hold the NAR. */
  suits({ narSize }: PathInfo): boolean {
    return narSize <= MAX_COMMIT_CHUNKS * this.#layout.averageChunkSize;
  }

  /** What was sent may have been collected since. */
  forget(): void {
    this.#sent.clear();
  }

  /** Returns the step that publishes the path. */
  async send(info: PathInfo, nar: ByteStream): Promise<() => Promise<unknown>> {
    const pieces: CommitPiece[] = [];
    if (info.narSize <= SMALL_NAR) {
      pieces.push({ bytes: toBase64(await collect(nar, SMALL_NAR, "the NAR")) });
    } else {
      const batches = inBatches(this.#split(nar, pieces), BATCH);
      await drain(
        mapAhead(batches, (batch) => this.#sendMissing(batch), { budget: BATCHES_IN_FLIGHT }),
      );
    }
    return () => this.#client.uploads.commit(PathInfoSchema.encode(info) as PathFields, pieces);
  }

  /** Yields the NAR's chunks, and lists all its pieces in `pieces`. */
  async *#split(nar: ByteStream, pieces: CommitPiece[]): AsyncGenerator<Chunk> {
    let [chunks, inlineBytes] = [0, 0];
    for await (const part of new NarSplitter(this.#layout).split(readNar(nar))) {
      if (part.type === "inline") {
        pieces.push({ bytes: toBase64(part.bytes) });
        inlineBytes += part.bytes.length;
      } else if (part.type === "chunk") {
        pieces.push({ digest: part.chunk.digest, size: part.chunk.bytes.length });
        chunks++;
        yield part.chunk;
      }
      if (chunks > MAX_COMMIT_CHUNKS || inlineBytes > MAX_INLINE_BYTES) {
        throw new NarthexError("too-large", "the NAR has more pieces than one commit takes");
      }
    }
  }

  async #sendMissing(batch: readonly Chunk[]): Promise<void> {
    const missing = await this.#client.castore.missingChunks(batch.map(({ digest }) => digest));
    const wanted = batch.filter(({ digest }) => missing.has(digest));
    await mapConcurrently(wanted, (chunk) => this.#sendOnce(chunk), PUTS_PER_BATCH);
  }

  #sendOnce(chunk: Chunk): Promise<void> {
    const sending = this.#sent.get(chunk.digest) ?? this.#put(chunk);
    this.#sent.set(chunk.digest, sending);
    return sending;
  }

  async #put({ digest, bytes }: Chunk): Promise<void> {
    // Off the main thread, which is busy cutting and hashing.
    const body = await promisify(zlib.zstdCompress)(bytes, {
      params: { [zlib.constants.ZSTD_c_compressionLevel]: ZSTD_LEVEL },
      pledgedSrcSize: bytes.length,
    } as zlib.ZstdOptions);
    const headers = { "Content-Encoding": "zstd" };
    await this.#client.http.perform("PUT", apiPath("chunks", digest), { headers, body });
  }
}
