import type { StoredObject } from "../../bucket/bucket.ts";
import { KiB, MiB } from "../../codec/bytes.ts";
import { mapAhead, mapConcurrently } from "../../codec/concurrency.ts";
import { type ByteRange, type ByteStream, overlapping } from "../../codec/streams.ts";
import { crc32, decompressFrame } from "../../codec/zstd-frame.ts";
import { NarthexError } from "../../errors.ts";
import type { Store } from "../store.ts";
import { type ChunkPiece, isChunk, type Piece, storedSizeOf } from "./recipe.ts";

/**
 * Chunks are opened ahead but read only in their turn, so a download holds one in memory however
 * slow its reader is. The least weight caps the open bodies at sixteen.
 */
const READ_AHEAD = 4 * MiB;
const LEAST_WEIGHT = 256 * KiB;

const EVERYTHING: ByteRange = { offset: 0, length: Number.POSITIVE_INFINITY };

export function totalStoredSize(pieces: readonly Piece[]): number {
  return pieces.reduce((sum, piece) => sum + storedSizeOf(piece), 0);
}

/** The NAR as zstd: stored frames end to end, with nothing decoded. */
export async function* readFrames(
  store: Store,
  pieces: readonly Piece[],
  range: ByteRange = EVERYTHING,
): ByteStream {
  for await (const part of withFrames(store, overlapping(pieces, storedSizeOf, range))) {
    yield part.frame.subarray(part.start, part.end);
  }
}

/** The NAR itself, a piece at a time. */
export async function* readPlain(
  store: Store,
  pieces: readonly Piece[],
  range: ByteRange = EVERYTHING,
): ByteStream {
  const wanted = overlapping(pieces, (piece) => piece.size, range);
  for await (const { item, frame, start, end } of withFrames(store, wanted)) {
    yield decompressFrame(frame, item.size).subarray(start, end);
  }
}

/** Throws a "damaged" error unless every chunk is there at its recorded size. Reads none. */
export async function checkPresence(store: Store, pieces: readonly Piece[]): Promise<void> {
  await mapConcurrently(pieces.filter(isChunk), async (piece) => {
    const object = await store.bucket.head(store.castore.chunks.keyOf(piece.digest));
    if (object?.size !== piece.storedSize) throw damage(piece, object);
  });
}

async function* withFrames<Part extends { item: Piece }>(
  store: Store,
  parts: Iterable<Part>,
): AsyncGenerator<Part & { frame: Uint8Array }> {
  const open = async (part: Part): Promise<{ part: Part; object?: StoredObject | undefined }> =>
    isChunk(part.item)
      ? { part, object: await store.bucket.get(store.castore.chunks.keyOf(part.item.digest)) }
      : { part };
  const opened = mapAhead(parts, open, {
    budget: READ_AHEAD,
    weigh: ({ item }) => (isChunk(item) ? Math.max(item.storedSize, LEAST_WEIGHT) : 0),
    discard: ({ object }) => object?.discard(),
  });
  for await (const { part, object } of opened) {
    const piece: Piece = part.item;
    yield { ...part, frame: isChunk(piece) ? await readChecked(piece, object) : piece.frame };
  }
}

async function readChecked(
  piece: ChunkPiece,
  object: StoredObject | undefined,
): Promise<Uint8Array> {
  if (object?.size === piece.storedSize) {
    const frame = await object.bytes();
    if (crc32(frame) === piece.crc32) return frame;
  } else {
    await object?.discard();
  }
  throw damage(piece, object);
}

function damage({ digest }: ChunkPiece, found: object | undefined): NarthexError {
  return new NarthexError("damaged", `the chunk ${digest} is ${found ? "corrupt" : "missing"}`);
}
