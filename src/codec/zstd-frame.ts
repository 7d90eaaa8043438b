// The default import lets Node 20, which has no zstd, load modules that merely import this one.
import zlib from "node:zlib";
import { invalid, messageOf, NarthexError } from "../errors.ts";
import { KiB } from "./bytes.ts";

/** Compresses bytes into one zstd frame that states its size. */
export function compressFrame(plain: Uint8Array, level: number): Uint8Array {
  return zlib.zstdCompressSync(plain, {
    params: { [zlib.constants.ZSTD_c_compressionLevel]: level },
    pledgedSrcSize: plain.length,
    chunkSize: Math.min(plain.length + KiB, 128 * KiB),
  } as zlib.ZstdOptions);
}

/** If `maxBytes` is known to be the size, the output is made in one piece, which is faster. */
export function decompressFrame(
  frame: Uint8Array,
  maxBytes: number,
  { isExact = false } = {},
): Uint8Array {
  try {
    const plain = zlib.zstdDecompressSync(frame, {
      maxOutputLength: Math.max(maxBytes, 1),
      chunkSize: isExact ? maxBytes + KiB : Math.min(frame.length * 4 + KiB, 256 * KiB),
    });
    // zlib takes no limit below one byte.
    if (plain.length > maxBytes) throw new RangeError("the frame is not empty");
    return plain;
  } catch (cause) {
    throw cause instanceof RangeError
      ? new NarthexError("too-large", `a zstd frame holds more than ${maxBytes} bytes`, { cause })
      : invalid(`malformed zstd frame: ${messageOf(cause)}`, { cause });
  }
}

export function crc32(bytes: Uint8Array): number {
  return zlib.crc32(bytes);
}
