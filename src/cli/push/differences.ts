import { promisify } from "node:util";
import zlib from "node:zlib";
import { type Chunk, chunkOf } from "../../castore/chunk-store.ts";
import type { Digest } from "../../castore/digest.ts";
import type { Layout } from "../../castore/layout.ts";
import type { ChunkRef } from "../../castore/services.ts";
import type { NarthexClient } from "../../client/client.ts";
import type { NarParts, PathFields } from "../../client/uploads.ts";
import { ByteReader } from "../../codec/byte-reader.ts";
import { KiB, MiB } from "../../codec/bytes.ts";
import { mapAhead, together } from "../../codec/concurrency.ts";
import { type ByteStream, collect, streamOf } from "../../codec/streams.ts";
import { MAX_PUSH_PIECES, MAX_PUSH_SOURCES } from "../../contract/limits.ts";
import { PathInfoSchema } from "../../contract/values.ts";
import { NarthexError } from "../../errors.ts";
import { NarSplitter } from "../../nar-tree/splitter.ts";
import { readNar } from "../../nix/nar/reader.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import type { StoreDir } from "../../nix/store-path.ts";
import { publishWhole, type SentFile, sendFile } from "./whole.ts";

/** Asking what the cache has of a NAR this small would cost about as much as sending it. */
const SMALL_NAR = 8 * KiB;

/** A NAR up to this size is kept in memory. A larger one is read from the store a second time. */
const KEPT_NAR = 8 * MiB;

const ZSTD_LEVEL = 9;
const COMPRESSED_AHEAD = 4;

/** The frames that one path has sent, by digest. */
interface Parcel {
  readonly frames: Map<Digest, { offset: number; storedSize: number }>;
  readonly file: Promise<SentFile>;
}

type Publish = () => Promise<unknown>;

/** Sends, in one file for each path, only the chunks that the cache lacks. */
export class DifferenceSender {
  readonly #client: NarthexClient;
  readonly #layout: Layout;
  readonly #storeDir: StoreDir;
  /** So that a chunk which several paths share is sent once. */
  readonly #parcels = new Map<Digest, Parcel>();

  constructor(client: NarthexClient, layout: Layout, storeDir: StoreDir) {
    this.#client = client;
    this.#layout = layout;
    this.#storeDir = storeDir;
  }

  suits({ narSize }: PathInfo): boolean {
    return narSize > SMALL_NAR && narSize <= MAX_PUSH_PIECES * this.#layout.averageChunkSize;
  }

  /** What was sent may have been collected since. */
  forget(): void {
    this.#parcels.clear();
  }

  /** Returns the step that publishes the path. */
  async send(info: PathInfo, readNarOf: () => ByteStream): Promise<Publish> {
    const { uploads } = this.#client;
    const kept =
      info.narSize <= KEPT_NAR ? await collect(readNarOf(), KEPT_NAR, "the NAR") : undefined;
    const read = (): ByteStream => (kept ? streamOf(kept) : readNarOf());
    const chunks = await this.#cut(read());
    const { bases, known } = await uploads.match(chunks.map(({ digest }) => digest));

    const lacking = chunks.filter((_, index) => !known[index]).map(({ digest }) => digest);
    const parcelOf = this.#sendParcel(lacking, chunks, read);
    const parcels = [...new Set(parcelOf.values())];
    const files = await together(...parcels.map(({ file }) => file));
    const pieces = chunks.map(({ digest }, index) => {
      const parcel = parcelOf.get(digest) as Parcel;
      return (
        known[index] ?? {
          upload: parcels.indexOf(parcel),
          offset: 0,
          storedSize: 0,
          ...parcel.frames.get(digest),
        }
      );
    });
    const [file] = files;
    if (file && parcels.length === 1 && isWholeOf(file, pieces)) {
      return () => publishWhole(this.#client, this.#storeDir, info, file);
    }
    const parts = { bases, uploads: files.map(({ name }) => name), pieces };
    return () => uploads.assemble(PathInfoSchema.encode(info) as PathFields, parts);
  }

  async #cut(nar: ByteStream): Promise<ChunkRef[]> {
    const chunks: ChunkRef[] = [];
    for await (const part of new NarSplitter(this.#layout).split(readNar(nar))) {
      if (part.type === "blob") continue;
      const { digest, bytes } = part.type === "chunk" ? part.chunk : chunkOf(part.bytes);
      if (chunks.push({ digest, size: bytes.length }) > MAX_PUSH_PIECES) {
        throw new NarthexError("too-large", "the NAR has more pieces than one request takes");
      }
    }
    return chunks;
  }

  /** Begins to send what no other path has taken on, and says which parcel has each digest. */
  #sendParcel(
    lacking: readonly Digest[],
    chunks: readonly ChunkRef[],
    read: () => ByteStream,
  ): Map<Digest, Parcel> {
    const others = [...new Set(lacking.flatMap((digest) => this.#parcels.get(digest) ?? []))].slice(
      0,
      MAX_PUSH_SOURCES - 1,
    );
    const parcelOf = new Map<Digest, Parcel>();
    const own = new Set<Digest>();
    for (const digest of lacking) {
      const other = this.#parcels.get(digest);
      if (other && others.includes(other)) parcelOf.set(digest, other);
      else own.add(digest);
    }
    if (own.size === 0) return parcelOf;
    const frames: Parcel["frames"] = new Map();
    const parcel = { frames, file: sendFile(this.#client, framesOf(chunks, own, read(), frames)) };
    parcel.file.catch(() => this.forget());
    for (const digest of own) {
      parcelOf.set(digest, parcel);
      this.#parcels.set(digest, parcel);
    }
    return parcelOf;
  }
}

/** A frame for each wanted chunk, noted in `frames`. */
async function* framesOf(
  chunks: readonly ChunkRef[],
  wanted: ReadonlySet<Digest>,
  nar: ByteStream,
  frames: Parcel["frames"],
): ByteStream {
  async function* wantedChunks(): AsyncGenerator<Chunk> {
    const left = new Set(wanted);
    const input = new ByteReader(nar, "the NAR");
    try {
      for (const { digest, size } of chunks) {
        const bytes = await input.exactly(size);
        if (left.delete(digest)) yield { digest, bytes };
      }
    } finally {
      await input.close();
    }
  }
  // Off the main thread, which is busy cutting and hashing.
  const compressed = async ({ digest, bytes }: Chunk) => ({
    digest,
    frame: await promisify(zlib.zstdCompress)(bytes, {
      params: { [zlib.constants.ZSTD_c_compressionLevel]: ZSTD_LEVEL },
      pledgedSrcSize: bytes.length,
    } as zlib.ZstdOptions),
  });
  let offset = 0;
  for await (const { digest, frame } of mapAhead(wantedChunks(), compressed, {
    budget: COMPRESSED_AHEAD,
  })) {
    frames.set(digest, { offset, storedSize: frame.length });
    offset += frame.length;
    yield frame;
  }
}

/** Whether the pieces are the file's frames, each once and in order. */
function isWholeOf({ size }: SentFile, pieces: NarParts["pieces"]): boolean {
  let end = 0;
  for (const piece of pieces) {
    if (!("upload" in piece) || piece.offset !== end) return false;
    end += piece.storedSize;
  }
  return end === size;
}
