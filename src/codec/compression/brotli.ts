import zlib from "node:zlib";
import type { ByteReader } from "../byte-reader.ts";
import type { ByteStream } from "../streams.ts";
import { chooseWindow, unsupported } from "./limits.ts";
import { decodeNatively, type Engine, encodeNatively } from "./native.ts";
import { readByte, rest } from "./pieces.ts";

/** The first byte of an extension to RFC 7932, whose own windows end at 16 MiB. */
const LARGE_WINDOW = 0x11;

/** The encoder may hold two windows of input before it writes anything. */
const WRITTEN_WINDOW_BITS = 20;

export function decodeBrotli(reader: ByteReader): ByteStream {
  return decodeNatively(
    "br",
    (options) => guardedDecoder(zlib.createBrotliDecompress(options)),
    standardStream(reader),
  );
}

export function encodeBrotli(source: ByteStream, quality: number): ByteStream {
  const params = {
    [zlib.constants.BROTLI_PARAM_QUALITY]: quality,
    [zlib.constants.BROTLI_PARAM_LGWIN]: WRITTEN_WINDOW_BITS,
  };
  return encodeNatively((options) => {
    const engine = zlib.createBrotliCompress({ ...options, params });
    // An encoder's output is no larger than its input, so it can do without.
    addBackPressure(engine);
    return engine;
  }, source);
}

function guardedDecoder(engine: Engine): Engine {
  if (addBackPressure(engine)) return engine;
  engine.destroy();
  throw unsupported("Brotli, whose output this runtime gives no way to bound,");
}

async function* standardStream(reader: ByteReader): ByteStream {
  const first = await readByte(reader);
  if (first === LARGE_WINDOW) {
    chooseWindow("br", 2 ** ((await readByte(reader)) & 0x3f), Number.POSITIVE_INFINITY);
    throw unsupported("large-window Brotli");
  }
  yield Uint8Array.of(first);
  yield* rest(reader);
}

/**
 * On workerd, Brotli alone ends each step synchronously, and the stream around it then recurses
 * through all of its input in one read: a few bytes of a bomb would fill the isolate. No public
 * option prevents that, so the steps are deferred at the handle. Says whether that was possible.
 */
function addBackPressure(engine: Engine): boolean {
  const { _handle: handle } = engine as { _handle?: { write(...args: unknown[]): void } };
  if (typeof handle?.write !== "function") return false;
  const write = handle.write.bind(handle);
  handle.write = (...args) =>
    queueMicrotask(() => {
      if (!engine.destroyed) write(...args);
    });
  return true;
}
