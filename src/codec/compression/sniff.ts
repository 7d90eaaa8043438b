import { ByteReader } from "../byte-reader.ts";
import { concat } from "../bytes.ts";
import type { ByteStream } from "../streams.ts";
import type { Compression } from "./names.ts";
import { rest } from "./pieces.ts";

/** Brotli has no magic number. */
const MAGICS: readonly (readonly [Compression, readonly number[]])[] = [
  ["xz", [0xfd, 0x37, 0x7a, 0x58]],
  ["zstd", [0x28, 0xb5, 0x2f, 0xfd]],
  ["gzip", [0x1f, 0x8b]],
  ["bzip2", [0x42, 0x5a, 0x68]],
  ["lz4", [0x04, 0x22, 0x4d, 0x18]],
  ["lzip", [0x4c, 0x5a, 0x49, 0x50]],
];

const HEAD_SIZE = 4;

export function compressionOf(head: Uint8Array): Compression | undefined {
  return MAGICS.find(([, magic]) => magic.every((byte, at) => head[at] === byte))?.[0];
}

/** Shows `decode` the stream's first few bytes, and gives it the whole stream. */
export async function* decodeByHead(
  source: ByteStream,
  decode: (head: Uint8Array, whole: ByteStream) => ByteStream,
): ByteStream {
  const reader = new ByteReader(source, "the stream");
  try {
    let head: Uint8Array = new Uint8Array(0);
    while (head.length < HEAD_SIZE && !(await reader.atEnd())) {
      head = concat([head, await reader.some(HEAD_SIZE - head.length)]);
    }
    async function* whole(): ByteStream {
      yield head;
      yield* rest(reader);
    }
    yield* decode(head, whole());
  } finally {
    await reader.close();
  }
}
