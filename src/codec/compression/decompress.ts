import zlib from "node:zlib";
import { ByteReader } from "../byte-reader.ts";
import type { ByteStream } from "../streams.ts";
import { decodeBrotli } from "./brotli.ts";
import { decodeBzip2 } from "./bzip2/decode.ts";
import { decodeLz4 } from "./lz4/frame.ts";
import { decodeLzip } from "./lzip.ts";
import type { Compression } from "./names.ts";
import { decodeNatively } from "./native.ts";
import { rest } from "./pieces.ts";
import { decodeXz } from "./xz/decode.ts";
import { decodeZstd } from "./zstd.ts";

export { MAX_WINDOW_BYTES } from "./limits.ts";

const DECODERS: Record<Compression, (reader: ByteReader, maxBytes: number) => ByteStream> = {
  none: (reader) => rest(reader),
  gzip: (reader) => decodeNatively("gzip", zlib.createGunzip, rest(reader)),
  br: decodeBrotli,
  zstd: decodeZstd,
  xz: decodeXz,
  bzip2: decodeBzip2,
  lz4: decodeLz4,
  lzip: decodeLzip,
};

/**
 * Decodes only as fast as it is read, in pieces of at most 256 KiB. Checksums follow the bytes that
 * they cover, so the output is proven only once it has ended.
 *
 * Bad input throws "invalid", "too-large" or "unsupported". The source's own errors pass through.
 * A caller that will refuse more than `maxBytes` says so, and no larger window is then needed.
 */
export async function* decompress(
  compression: Compression,
  source: ByteStream,
  maxBytes: number = Number.POSITIVE_INFINITY,
): ByteStream {
  const reader = new ByteReader(source, `the ${compression} stream`);
  try {
    yield* DECODERS[compression](reader, maxBytes);
  } finally {
    await reader.close();
  }
}
