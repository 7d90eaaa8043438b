import { zstdDecompressSync } from "node:zlib";
import { collect } from "../../../src/codec/streams.ts";

/** The streaming decoder runs on a thread pool, whose timing no seed controls. */
export async function* decompress(compression, source) {
  const bytes = await collect(source, 1e6);
  if (compression === "none") yield bytes;
  for (let at = 0; compression === "zstd" && at < bytes.length; ) {
    const { buffer, engine } = zstdDecompressSync(bytes.subarray(at), { info: true });
    at += engine.bytesWritten;
    yield buffer;
  }
}
