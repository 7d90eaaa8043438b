import { mapFailure } from "../bucket/objects.ts";
import { ByteReader } from "../codec/byte-reader.ts";
import { toBase64, toHex } from "../codec/bytes.ts";
import { decompress } from "../codec/compression/decompress.ts";
import { parseCompression } from "../codec/compression/names.ts";
import {
  type ByteStream,
  checkAtEnd,
  fromWebStream,
  limit,
  streamOf,
  tap,
} from "../codec/streams.ts";
import { invalid, NarthexError } from "../errors.ts";
import { type HashAlgorithm, Hasher } from "../nix/hash.ts";
import { resendsUploads } from "./clients.ts";

export interface RequestBody {
  readonly stream: ByteStream;
  readonly size?: number | undefined;
  /** Whether its sender would send it again after a fault. */
  readonly isResent?: boolean | undefined;
}

/** The body without S3's framing, checked against each digest that the headers promise. */
export function readRawBody({ body, headers }: Request): RequestBody {
  const signedHash = headers.get("X-Amz-Content-Sha256") ?? "";
  const isFramed = signedHash.startsWith("STREAMING-");
  if (isFramed && signedHash !== "STREAMING-UNSIGNED-PAYLOAD-TRAILER") {
    throw new NarthexError("unsupported", "signed chunks are not supported; use UNSIGNED-PAYLOAD");
  }
  const length = headers.get(isFramed ? "X-Amz-Decoded-Content-Length" : "Content-Length");
  let stream = body
    ? mapFailure(fromWebStream(body, { keepOpen: true }), (cause) =>
        invalid("the body was cut short", { cause }),
      )
    : streamOf();
  if (isFramed) stream = unframe(stream);
  const md5 = headers.get("Content-MD5");
  if (md5) stream = checked(stream, "md5", "Content-MD5", (digest) => toBase64(digest) === md5);
  if (/^[0-9a-f]{64}$/.test(signedHash)) {
    stream = checked(
      stream,
      "sha256",
      "X-Amz-Content-Sha256",
      (digest) => toHex(digest) === signedHash,
    );
  }
  return { stream, size: length && /^\d{1,15}$/.test(length) ? Number(length) : undefined };
}

/** The body as its sender meant it. `maxBytes` bounds its decoding; its reader bounds a plain one. */
export function readBody(request: Request, maxBytes: number): RequestBody {
  return {
    ...decodeBody(readRawBody(request), contentEncodingOf(request), maxBytes),
    isResent: resendsUploads(request),
  };
}

export function contentEncodingOf({ headers }: Request): string | undefined {
  const codings = (headers.get("Content-Encoding") ?? "").toLowerCase().split(/\s*,\s*/);
  return (
    codings.filter((name) => !["", "identity", "aws-chunked"].includes(name)).join() || undefined
  );
}

/** Nix labels a compressed body with its own name for the codec, so `xz` is one too. */
export function decodeBody(
  body: RequestBody,
  contentEncoding: string | undefined,
  maxBytes: number,
): RequestBody {
  if (contentEncoding === undefined) return body;
  // Padding and empty frames could otherwise go on without decoding to anything.
  const sent = limit(body.stream, 2 * maxBytes, "the encoded body");
  return {
    stream: limit(
      decompress(parseCompression(contentEncoding), sent, maxBytes),
      maxBytes,
      "the decoded body",
    ),
  };
}

function checked(
  source: ByteStream,
  algorithm: HashAlgorithm,
  header: string,
  agrees: (digest: Uint8Array) => boolean,
): ByteStream {
  const hasher = new Hasher(algorithm);
  return checkAtEnd(
    tap(source, (piece) => hasher.update(piece)),
    () => {
      if (!agrees(hasher.finish().digest)) throw invalid(`the body does not match its ${header}`);
    },
  );
}

/** `aws-chunked`: a size in hex and that many bytes, each on a line, until a size of zero. */
async function* unframe(source: ByteStream): ByteStream {
  const input = new ByteReader(source, "the aws-chunked body");
  try {
    for (;;) {
      let line = "";
      while (!line.endsWith("\r\n") && line.length < 16) {
        line += String.fromCharCode(...(await input.exactly(1)));
      }
      if (!/^[0-9a-f]{1,12}\r\n$/i.test(line)) throw invalid("the aws-chunked body is malformed");
      const size = Number.parseInt(line, 16);
      if (size === 0) return;
      yield* input.stream(size);
      await input.exactly(2);
    }
  } finally {
    await input.close();
  }
}
