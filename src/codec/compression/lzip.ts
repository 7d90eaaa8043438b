import zlib from "node:zlib";
import { invalid } from "../../errors.ts";
import type { ByteReader } from "../byte-reader.ts";
import { KiB, MiB, toText, viewOf } from "../bytes.ts";
import type { ByteStream } from "../streams.ts";
import { chooseWindow, PIECE_SIZE, unsupported } from "./limits.ts";
import { LzmaDecoder, type LzmaProperties, MAX_SYMBOL_BYTES } from "./lzma/decoder.ts";
import { Dictionary } from "./lzma/dictionary.ts";
import { RangeDecoder } from "./lzma/range-decoder.ts";
import { Lookahead } from "./pieces.ts";

const PROPERTIES: LzmaProperties = {
  literalContextBits: 3,
  literalPositionBits: 0,
  positionBits: 2,
};

/** Each member is a header, LZMA data up to an end marker, and a trailer. */
export async function* decodeLzip(reader: ByteReader, maxBytes: number): ByteStream {
  const input = new Lookahead(reader, "the lzip stream");
  const dictionary = new Dictionary();
  do {
    const start = input.position;
    dictionary.reset(chooseWindow("lzip", await readHeader(input), maxBytes) | 0);
    await input.ensure(MAX_SYMBOL_BYTES);
    const coder = new RangeDecoder(input);
    const decoder = new LzmaDecoder(dictionary, PROPERTIES);
    let crc = 0;
    let size = 0;
    while (!decoder.sawEndMarker) {
      await input.ensure(MAX_SYMBOL_BYTES);
      const piece = decoder.decode(coder, PIECE_SIZE, input.lastStart(MAX_SYMBOL_BYTES));
      input.checkOverrun();
      if (piece.length === 0) continue;
      crc = zlib.crc32(piece, crc);
      size += piece.length;
      yield piece;
    }
    const trailer = viewOf(await input.exactly(20));
    if (
      trailer.getUint32(0, true) !== crc ||
      trailer.getBigUint64(4, true) !== BigInt(size) ||
      trailer.getBigUint64(12, true) !== BigInt(input.position - start)
    ) {
      throw invalid("an lzip member does not match its checksum or sizes");
    }
  } while (!(await input.atEnd()));
}

/** Returns the size of the dictionary. */
async function readHeader(input: Lookahead): Promise<number> {
  if (toText(await input.exactly(4)) !== "LZIP") {
    throw invalid(`no lzip member starts at byte ${input.position - 4}`);
  }
  const [version, coded = 0] = await input.exactly(2);
  if (version !== 1) throw unsupported(`version ${version} of lzip`);
  const size = 2 ** (coded & 0x1f) * (1 - (coded >> 5) / 16);
  if (size < 4 * KiB || size > 512 * MiB) throw invalid("malformed lzip header");
  return size;
}
