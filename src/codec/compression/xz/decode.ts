import { createHash } from "node:crypto";
import { invalid } from "../../../errors.ts";
import type { ByteReader } from "../../byte-reader.ts";
import { concat, equalBytes } from "../../bytes.ts";
import { type ByteStream, drain, tap } from "../../streams.ts";
import { chooseWindow, unsupported } from "../limits.ts";
import { Dictionary } from "../lzma/dictionary.ts";
import { decodeLzma2 } from "../lzma/lzma2.ts";
import { readByte } from "../pieces.ts";
import { Crc32, startCheck } from "./checks.ts";
import {
  HEADER_MAGIC,
  INDEX_INDICATOR,
  LZMA2_FILTER,
  padding,
  streamFooter,
  takeVarint,
  varint,
  withCrc,
} from "./format.ts";

const FILTER_COUNT = 0x03;
const RESERVED_FLAGS = 0x3c;
const HAS_COMPRESSED_SIZE = 0x40;
const HAS_SIZE = 0x80;
const MAX_DICTIONARY_CODE = 40;

interface BlockHeader {
  readonly length: number;
  readonly compressedSize: number | undefined;
  readonly size: number | undefined;
  readonly dictionarySize: number;
}

/** One xz stream or more, each followed by any number of zero words. */
export async function* decodeXz(reader: ByteReader, maxBytes: number): ByteStream {
  const dictionary = new Dictionary();
  do {
    const start = reader.position;
    const word = await reader.exactly(4);
    if (start > 0 && word.every((byte) => byte === 0)) continue;
    if (!equalBytes(concat([word, await reader.exactly(2)]), HEADER_MAGIC)) {
      throw invalid(`no xz stream starts at byte ${start}`);
    }
    yield* decodeStream(reader, dictionary, maxBytes);
  } while (!(await reader.atEnd()));
}

async function* decodeStream(
  reader: ByteReader,
  dictionary: Dictionary,
  maxBytes: number,
): ByteStream {
  const flags = await reader.exactly(2);
  await expect(reader, withCrc(flags).subarray(2), "header");
  const [reserved, checkId = 0] = flags;
  if (reserved !== 0) throw unsupported("this version of xz");
  const index = new ExpectedIndex();

  for (let first = await readByte(reader); first !== INDEX_INDICATOR; ) {
    const header = await readBlockHeader(reader, first);
    const window = chooseWindow("xz", header.dictionarySize, maxBytes) | 0;
    const check = startCheck(checkId);
    const start = reader.position;
    let size = 0;
    for await (const piece of decodeLzma2(reader, dictionary, window)) {
      check.update(piece);
      size += piece.length;
      yield piece;
    }
    const compressedSize = reader.position - start;
    if (
      (header.size ?? size) !== size ||
      (header.compressedSize ?? compressedSize) !== compressedSize
    ) {
      throw invalid("an xz block is not of the size that it states");
    }
    const digest = check.digest();
    await expect(reader, concat([padding(compressedSize), digest]), "checksum");
    index.add(header.length + compressedSize + digest.length, size);
    first = await readByte(reader);
  }
  await expect(reader, streamFooter(checkId, await index.verify(reader)), "footer");
}

async function readBlockHeader(reader: ByteReader, first: number): Promise<BlockHeader> {
  const bytes = concat([Uint8Array.of(first), await reader.exactly(first * 4 - 1)]);
  await expect(reader, withCrc(bytes).subarray(-4), "block header");
  const fields = bytes.subarray(1).values();
  const flags = fields.next().value ?? 0;
  if (flags & RESERVED_FLAGS) throw unsupported("this version of xz");
  const compressedSize = flags & HAS_COMPRESSED_SIZE ? takeVarint(fields) : undefined;
  const size = flags & HAS_SIZE ? takeVarint(fields) : undefined;
  if (takeVarint(fields) !== LZMA2_FILTER || flags & FILTER_COUNT) {
    throw unsupported("an xz filter other than LZMA2");
  }
  const [propertiesSize, code = Infinity, ...rest] = fields;
  if (propertiesSize !== 1 || code > MAX_DICTIONARY_CODE || rest.some((byte) => byte !== 0)) {
    throw invalid("the xz stream has a wrong block header");
  }
  const dictionarySize = (2 + (code & 1)) * 2 ** (11 + (code >> 1));
  return { length: bytes.length + 4, compressedSize, size, dictionarySize };
}

async function expect(reader: ByteReader, expected: Uint8Array, part: string): Promise<void> {
  if (!equalBytes(await reader.exactly(expected.length), expected)) {
    throw invalid(`the xz stream has a wrong ${part}`);
  }
}

/** The blocks dictate the index to the byte. There may be millions, so it is kept as a hash. */
class ExpectedIndex {
  readonly #records = createHash("sha256");
  #recordsSize = 0;
  #count = 0;

  add(unpaddedSize: number, size: number): void {
    const record = Uint8Array.of(...varint(unpaddedSize), ...varint(size));
    this.#records.update(record);
    this.#recordsSize += record.length;
    this.#count++;
  }

  /** Reads the index, from after its indicator, and returns its whole size. */
  async verify(reader: ByteReader): Promise<number> {
    const head = Uint8Array.of(INDEX_INDICATOR, ...varint(this.#count));
    await expect(reader, head.subarray(1), "index");
    const crc = new Crc32();
    crc.update(head);
    const records = createHash("sha256");
    await drain(
      tap(reader.stream(this.#recordsSize), (piece) => {
        records.update(piece);
        crc.update(piece);
      }),
    );
    if (!equalBytes(records.digest(), this.#records.digest())) {
      throw invalid("the xz stream has a wrong index");
    }
    const zeros = padding(head.length + this.#recordsSize);
    crc.update(zeros);
    await expect(reader, concat([zeros, crc.digest()]), "index");
    return head.length + this.#recordsSize + zeros.length + 4;
  }
}
