import { putUnsizedStream } from "../../bucket/streaming.ts";
import { ByteReader } from "../../codec/byte-reader.ts";
import { concat, MiB, randomId } from "../../codec/bytes.ts";
import { rest } from "../../codec/compression/pieces.ts";
import type { ByteStream } from "../../codec/streams.ts";
import { crc32 } from "../../codec/zstd-frame.ts";
import type { Extent, Packs } from "../documents/storage.ts";
import { PACKS_PREFIX } from "../documents/storage.ts";
import type { Store } from "../store.ts";

/** Nine parts for 100 MB, and one at a time in memory. */
const PACK_PART_SIZE = 12 * MiB;

/** Gives a frame its place. Each must then be yielded, in that order. */
export type Append = (frame: Uint8Array) => Extent;

/**
 * Stores frames end to end. The pack's name is random, so no two encodings ever share a key. One
 * that no recipe comes to name goes with the next sweep.
 */
export async function writePack(
  store: Store,
  frames: (append: Append) => ByteStream,
  partSize = PACK_PART_SIZE,
): Promise<Packs> {
  let size = 0;
  const append: Append = (frame) => {
    size += frame.length;
    return { offset: size - frame.length, storedSize: frame.length, crc32: crc32(frame) };
  };
  const input = new ByteReader(frames(append), "the pack");
  try {
    const start: Uint8Array[] = [];
    while (!(await input.atEnd())) {
      if (size <= store.settings.packing.maxInline) {
        start.push(await input.some(size));
        continue;
      }
      const pack = randomId();
      await putUnsizedStream(store.bucket, PACKS_PREFIX + pack, chained(start, input), partSize);
      return { pack, packSizes: { [pack]: size } };
    }
    return { inline: size > 0 ? concat(start) : undefined };
  } finally {
    await input.close();
  }
}

async function* chained(start: Uint8Array[], input: ByteReader): ByteStream {
  yield* start.splice(0);
  yield* rest(input);
}
