import { zstdModule } from "#zstd-module";
import { invalid, NarthexError } from "../errors.ts";
import { sumOf } from "./quantities.ts";

// zstd as wasm, for what node:zlib cannot promise: on workerd that ignores a dictionary, and its
// output may change whenever Cloudflare updates the runtime.

/** Changes with the package. Equal input and level give equal bytes for as long as it does not. */
export const ZSTD_BUILD = "zstd-wasm-0.0.27";

interface Zstd {
  readonly memory: WebAssembly.Memory;
  readonly compressor: number;
  readonly decompressor: number;
  isError(result: number): number;
  compressBound(size: number): number;
  compress(context: number, ...buffersAndLevel: number[]): number;
  decompress(context: number, ...buffers: number[]): number;
  malloc(size: number): number;
  free(address: number): void;
}

const WASM_PAGE = 65_536;

/** zstd would take a dictionary that begins with its magic number for a trained one. */
const RAW_DICTIONARY_PREFIX = new Uint8Array(8);

let instance: Zstd | undefined;

/** On first use, since the heap takes 17 MB and most isolates never need it. */
function load(): Zstd {
  const abort = (): never => {
    instance = undefined;
    throw new NarthexError("unavailable", "zstd ran out of memory");
  };
  const grow = (size: number): boolean =>
    memory.grow(Math.ceil((size - memory.buffer.byteLength) / WASM_PAGE)) >= 0;
  // The package minifies these names, and its own loader is asynchronous.
  const imports = { a: { a: abort, b: abort, c: abort, d: abort, e: grow } };
  const { exports } = new WebAssembly.Instance(zstdModule, imports);
  const call = (name: string) => exports[name] as (...args: number[]) => number;
  const memory = exports.f as WebAssembly.Memory;
  call("g")();
  return {
    memory,
    compressor: call("j")(),
    decompressor: call("n")(),
    isError: call("h"),
    compressBound: call("i"),
    compress: call("l"),
    decompress: call("q"),
    malloc: call("s"),
    free: call("t"),
  };
}

/** One frame. The dictionary is the parts end to end. */
export function compressWith(
  plain: Uint8Array,
  level: number,
  dictionary: readonly Uint8Array[] = [],
): Uint8Array {
  instance ??= load();
  const { compress, compressor, compressBound } = instance;
  const frame = run(
    instance,
    dictionary,
    plain,
    compressBound(plain.length),
    "input",
    (...buffers) => compress(compressor, ...buffers, level),
  );
  if (!frame) throw new NarthexError("unavailable", "zstd could not compress");
  return frame;
}

export function decompressWith(
  frame: Uint8Array,
  maxBytes: number,
  dictionary: readonly Uint8Array[] = [],
): Uint8Array {
  instance ??= load();
  const { decompress, decompressor } = instance;
  const plain = run(instance, dictionary, frame, maxBytes, "output", (...buffers) =>
    decompress(decompressor, ...buffers),
  );
  if (!plain) throw invalid("malformed zstd frame");
  return plain;
}

/** zstd is fastest when the plain bytes, whichever side those are, directly follow the dictionary. */
function run(
  zstd: Zstd,
  dictionary: readonly Uint8Array[],
  source: Uint8Array,
  capacity: number,
  plainSide: "input" | "output",
  work: (...buffers: number[]) => number,
): Uint8Array | undefined {
  const parts = dictionary.length > 0 ? [RAW_DICTIONARY_PREFIX, ...dictionary] : [];
  const dictionarySize = sumOf(parts, ({ length }) => length);
  const start = zstd.malloc(dictionarySize + capacity + source.length);
  if (start === 0) throw new NarthexError("unavailable", "zstd ran out of memory");
  try {
    const heap = new Uint8Array(zstd.memory.buffer);
    let end = start;
    for (const part of parts) {
      heap.set(part, end);
      end += part.length;
    }
    const [input, output] =
      plainSide === "input" ? [end, end + source.length] : [end + capacity, end];
    heap.set(source, input);
    const size = work(output, capacity, input, source.length, start, dictionarySize);
    return zstd.isError(size)
      ? undefined
      : new Uint8Array(zstd.memory.buffer, output, size).slice();
  } finally {
    zstd.free(start);
  }
}
