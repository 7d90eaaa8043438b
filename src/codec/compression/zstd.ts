import zlib from "node:zlib";
import { invalid } from "../../errors.ts";
import type { ByteReader } from "../byte-reader.ts";
import { concat, KiB } from "../bytes.ts";
import type { ByteStream } from "../streams.ts";
import { frameMagics, notAFrame } from "./frames.ts";
import { chooseWindow, unsupported } from "./limits.ts";
import { decodeNatively } from "./native.ts";
import { inBlocks, readByte, uint32 } from "./pieces.ts";

const MAGIC = 0xfd2fb528;
const SINGLE_SEGMENT = 0x20;
const HAS_CHECKSUM = 0x04;
const RLE_BLOCK = 1;

/**
 * RFC 8878. Frames are delimited here, and decoded natively one by one: what node:zlib makes of a
 * second frame, or of half a frame, depends on its version.
 */
export async function* decodeZstd(reader: ByteReader, maxBytes: number): ByteStream {
  for await (const magic of frameMagics(reader)) {
    if (magic !== MAGIC) throw notAFrame("zstd", reader);
    yield* decodeNatively("zstd", zlib.createZstdDecompress, frame(reader, maxBytes));
  }
}

/** Passes on the bytes of one frame, whose magic number has been read. */
async function* frame(reader: ByteReader, maxBytes: number): ByteStream {
  const flags = await readByte(reader);
  const isSingleSegment = (flags & SINGLE_SEGMENT) !== 0;
  const window = await reader.exactly(isSingleSegment ? 0 : 1);
  const dictionaryId = await reader.exactly((1 << (flags & 3)) >> 1);
  const contentSize = await reader.exactly(flags >> 6 ? 1 << (flags >> 6) : 1 - window.length);
  if (integer(dictionaryId) !== 0) throw unsupported("a zstd stream with a dictionary");
  const asked = isSingleSegment ? integer(contentSize) : windowSize(integer(window));
  const chosen = chooseWindow("zstd", asked, maxBytes);
  if (chosen < asked && isSingleSegment) throw invalid(`a zstd frame has over ${maxBytes} bytes`);
  const narrowed = chosen < asked ? descriptorFor(chosen) : window;
  yield* [uint32(MAGIC), Uint8Array.of(flags), narrowed, dictionaryId, contentSize];

  for (let isLast = false; !isLast; ) {
    const header = await reader.exactly(3);
    const fields = integer(header);
    isLast = (fields & 1) !== 0;
    yield header;
    yield* reader.stream(((fields >> 1) & 3) === RLE_BLOCK ? 1 : fields >> 3);
  }
  if (flags & HAS_CHECKSUM) yield* reader.stream(4);
}

function windowSize(descriptor: number): number {
  return 2 ** (7 + (descriptor >> 3)) * (8 + (descriptor & 7));
}

function descriptorFor(window: number): Uint8Array {
  return Uint8Array.of((Math.ceil(Math.log2(window)) - 10) << 3);
}

function integer(littleEndian: Uint8Array): number {
  return littleEndian.reduceRight((sum, byte) => sum * 256 + byte, 0);
}

const MAX_BLOCK = 128 * KiB;

/** A frame that compresses nothing, for a reader on the same machine that expects zstd. */
export async function* storeInZstd(source: ByteStream): ByteStream {
  const header = (fields: number): Uint8Array => uint32(fields).subarray(0, 3);
  yield concat([uint32(MAGIC), Uint8Array.of(0), descriptorFor(MAX_BLOCK)]);
  for await (const block of inBlocks(source, MAX_BLOCK))
    yield concat([header(block.length << 3), block]);
  yield header(1);
}
