import zlib from "node:zlib";
import { type ByteStream, limit } from "../streams.ts";
import { decompress } from "./decompress.ts";
import { unsupported } from "./limits.ts";
import { parseCompression } from "./names.ts";
import { decodeNatively } from "./native.ts";
import { decodeByHead } from "./sniff.ts";

/** Each holds a window in memory. Two is a compressed object behind a CDN that compresses again. */
const MAX_CODINGS = 2;

/** The codings of a Content-Encoding, in the order in which they were applied. */
export function parseCodings(header: string | null): string[] {
  return (header ?? "")
    .toLowerCase()
    .split(",")
    .map((name) => name.trim())
    .filter((name) => !["", "identity", "none", "aws-chunked"].includes(name));
}

/** Undoes HTTP's codings, and the other codecs that Nix puts in that header. */
export function decodeContent(
  codings: readonly string[],
  source: ByteStream,
  maxBytes: number,
): ByteStream {
  if (codings.length > MAX_CODINGS) throw unsupported(`a body with ${codings.length} encodings`);
  return codings.reduceRight((encoded, name) => {
    // Padding and empty frames could otherwise go on without decoding to anything.
    const bounded = limit(encoded, 2 * maxBytes, "the encoded body");
    if (name === "deflate") return inflate(bounded);
    return decompress(parseCompression(name === "x-gzip" ? "gzip" : name), bounded, maxBytes);
  }, source);
}

/** Servers send it with zlib's wrapper or without, and curl takes both. */
function inflate(source: ByteStream): ByteStream {
  return decodeByHead(source, ([first = 0, second = 0], whole) => {
    const isWrapped = (first & 0x0f) === 8 && (first * 256 + second) % 31 === 0;
    return decodeNatively("deflate", isWrapped ? zlib.createInflate : zlib.createInflateRaw, whole);
  });
}
