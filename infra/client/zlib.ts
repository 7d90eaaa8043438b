// What the bundle takes for node:zlib. Node has zstd from 22.15, and the client brings no Node of
// its own, so on an older one this supplies the calls that the client makes.
import { Transform } from "node:stream";
import zlib from "node:zlib";
import { Decompress } from "fzstd";
import { concat, MiB } from "../../src/codec/bytes.ts";
import { compressWith } from "../../src/codec/zstd-wasm.ts";

type Options = zlib.ZstdOptions | undefined;

const ZSTD_c_compressionLevel = 100;

/** A stream is compressed as frames of this much, since the wasm takes only whole inputs. */
const FRAME_INPUT = 4 * MiB;

function zstdCompressSync(plain: Uint8Array, options: Options): Uint8Array {
  return compressWith(plain, Number(options?.params?.[ZSTD_c_compressionLevel] ?? 3));
}

function zstdCompress(
  plain: Uint8Array,
  options: Options,
  done: (error: null, frame: Uint8Array) => void,
): void {
  done(null, zstdCompressSync(plain, options));
}

function zstdDecompressSync(frame: Uint8Array, options: Options): Uint8Array {
  const pieces: Uint8Array[] = [];
  let room = options?.maxOutputLength ?? Number.POSITIVE_INFINITY;
  new Decompress((piece) => {
    room -= piece.length;
    if (room < 0) throw new RangeError("the frame is too large");
    pieces.push(piece.slice());
  }).push(frame, true);
  return concat(pieces);
}

/** Like zlib's own, it counts what it has taken. `step` gets nothing at the end. */
function engine(step: (input: Uint8Array | undefined, into: Transform) => void): Transform {
  const attempt = (input: Uint8Array | undefined, done: (error?: Error) => void): void => {
    try {
      stream.bytesWritten += input?.length ?? 0;
      step(input, stream);
    } catch (error) {
      done(error as Error);
      return;
    }
    done();
  };
  const transform = new Transform({
    transform: (input, _, done) => attempt(input, done),
    flush: (done) => attempt(undefined, done),
  });
  const stream = Object.assign(transform, { bytesWritten: 0 });
  return stream;
}

function createZstdCompress(options: Options): Transform {
  const held: Uint8Array[] = [];
  let size = 0;
  return engine((input, into) => {
    if (input) size += held.push(input) && input.length;
    if (input && size < FRAME_INPUT) return;
    into.push(zstdCompressSync(concat(held.splice(0)), options));
    size = 0;
  });
}

function createZstdDecompress(): Transform {
  const decoder = new Decompress((piece) => void (piece.length > 0 && stream.push(piece.slice())));
  const stream = engine((input) =>
    decoder.push(input ? new Uint8Array(input) : new Uint8Array(), !input),
  );
  return stream;
}

const STAND_INS = {
  constants: { ...zlib.constants, ZSTD_c_compressionLevel },
  zstdCompress,
  zstdCompressSync,
  zstdDecompressSync,
  createZstdCompress,
  createZstdDecompress,
};

export default Object.hasOwn(zlib, "zstdCompress") ? zlib : { ...zlib, ...STAND_INS };
