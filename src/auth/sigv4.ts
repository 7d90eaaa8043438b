import { createHash, createHmac, timingSafeEqual } from "node:crypto";
import { fromHex, toHex } from "../codec/bytes.ts";
import { MINUTE } from "../codec/clock.ts";
import { unauthenticated } from "./identity.ts";
import type { S3Credentials } from "./tokens.ts";

export const SIGV4_SCHEME = "AWS4-HMAC-SHA256";

const MAX_CLOCK_SKEW = 15 * MINUTE;

const AUTHORIZATION =
  /^AWS4-HMAC-SHA256 +Credential=([\w-]+)\/(\d{8}\/[^/,]*\/[^/,]+\/aws4_request), *SignedHeaders=([a-z0-9;-]+), *Signature=([0-9a-f]{64})$/;

export interface SignedRequest {
  readonly accessKeyId: string;
  /** Compares in constant time. */
  isSignedWith(secretAccessKey: string): boolean;
}

/** What Nix 2.14 to 2.33 asks for. Its first versions with SigV4 sign it too. */
export const NIX_ACCEPT_ENCODING = "zstd, br, gzip, deflate, bzip2, xz";

/**
 * Headers that the edge rewrites or drops, with what clients are known to put there. None of them
 * changes what a request does, so a signature over any of these values will do.
 */
const REWRITTEN: ReadonlyMap<string, readonly string[]> = new Map([
  ["accept-encoding", [NIX_ACCEPT_ENCODING, "identity", "gzip", ""]],
  ["connection", ["keep-alive", "close"]],
  ["expect", ["100-continue"]],
  ["transfer-encoding", ["chunked"]],
]);

/** Reads a request's AWS signature. Checking the body against its signed hash is the reader's job. */
export function readSigV4(request: Request, now: number): SignedRequest {
  const { method, url, headers } = request;
  const [, accessKeyId, scope, signedHeaders, signature] =
    AUTHORIZATION.exec(headers.get("Authorization") ?? "") ?? [];
  if (!accessKeyId || !scope || !signedHeaders || !signature) {
    throw unauthenticated("the SigV4 Authorization header is malformed");
  }
  const date = headers.get("X-Amz-Date") ?? "";
  const time = Date.parse(date.replace(/^(....)(..)(..T..)(..)(..Z)$/, "$1-$2-$3:$4:$5"));
  if (!(Math.abs(now - time) <= MAX_CLOCK_SKEW)) {
    throw unauthenticated("X-Amz-Date is missing, or more than 15 minutes from the server's time");
  }
  const names = signedHeaders.split(";");
  if (!names.includes("host")) throw unauthenticated("the SigV4 signature must cover Host");
  if (new Set(names).size < names.length) throw unauthenticated("a header is signed twice");

  const target = new URL(url);
  const readings = names.reduce<string[][]>(
    (before, name) =>
      valuesSent(request, name).flatMap((value) => before.map((each) => [...each, value])),
    [[]],
  );
  // Older curl sends no such header, and signs as if the body were empty.
  const bodyHash = headers.get("X-Amz-Content-Sha256") ?? sha256("");
  // Signers differ over characters such as `:` and `!` that a path may hold unescaped.
  const paths = new Set([target.pathname, target.pathname.replace(/[^/%]+/g, escapeStrictly)]);
  const query = canonicalQuery(target);
  const messages = [...paths].flatMap((path) =>
    readings.map((values) =>
      textToSign({ date, scope, method, path, query, names, values, bodyHash }),
    ),
  );
  return {
    accessKeyId,
    isSignedWith(secretAccessKey) {
      const key = signingKey(secretAccessKey, scope);
      return messages.some((message) => timingSafeEqual(hmac(key, message), fromHex(signature)));
    },
  };
}

/** The headers that sign a request with an unsigned body, and `more` along with it. */
export function signSigV4(
  { method, url, more }: { method: string; url: URL; more: Readonly<Record<string, string>> },
  { accessKeyId, secretAccessKey }: S3Credentials,
  now: number,
): Record<string, string> {
  const date = new Date(now).toISOString().replace(/[-:]|\.\d+/g, "");
  const scope = `${date.slice(0, 8)}/auto/s3/aws4_request`;
  const bodyHash = "UNSIGNED-PAYLOAD";
  const sent = { ...more, "x-amz-content-sha256": bodyHash, "x-amz-date": date };
  const signed = [...new Headers({ ...sent, host: url.host })];
  const [names, values] = [signed.map(([name]) => name), signed.map(([, value]) => value)];
  const target = { method, path: url.pathname, query: canonicalQuery(url) };
  const message = textToSign({ date, scope, ...target, names, values, bodyHash });
  const signature = toHex(hmac(signingKey(secretAccessKey, scope), message));
  const fields = `Credential=${accessKeyId}/${scope}, SignedHeaders=${names.join(";")}`;
  return { ...sent, authorization: `${SIGV4_SCHEME} ${fields}, Signature=${signature}` };
}

/** What the client may have sent as a header. */
function valuesSent(request: Request, name: string): string[] {
  if (name === "host") return [new URL(request.url).host];
  const { cf } = request as { cf?: { clientAcceptEncoding?: string } };
  const original = name === "accept-encoding" ? cf?.clientAcceptEncoding : undefined;
  const arrived = request.headers.get(name) ?? "";
  return [...new Set([original ?? arrived, arrived, ...(REWRITTEN.get(name) ?? [])])];
}

interface Covered {
  readonly date: string;
  readonly scope: string;
  readonly method: string;
  readonly path: string;
  readonly query: string;
  readonly names: readonly string[];
  readonly values: readonly string[];
  readonly bodyHash: string;
}

function textToSign({ date, scope, names, values, ...rest }: Covered): string {
  const lines = values.map((value, at) => `${names[at]}:${value.trim().replace(/\s+/g, " ")}`);
  const request = [
    rest.method,
    rest.path,
    rest.query,
    ...lines,
    "",
    names.join(";"),
    rest.bodyHash,
  ];
  return [SIGV4_SCHEME, date, scope, sha256(request.join("\n"))].join("\n");
}

function canonicalQuery({ searchParams }: URL): string {
  return [...searchParams]
    .map(([name, value]) => `${escapeStrictly(name)}\0${escapeStrictly(value)}`)
    .sort()
    .map((pair) => pair.replace("\0", "="))
    .join("&");
}

function signingKey(secretAccessKey: string, scope: string): Uint8Array | string {
  return scope.split("/").reduce<Uint8Array | string>(hmac, `AWS4${secretAccessKey}`);
}

function escapeStrictly(text: string): string {
  return encodeURIComponent(text).replace(
    /[!'()*]/g,
    (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}

function sha256(text: string): string {
  return createHash("sha256").update(text).digest("hex");
}

function hmac(key: Uint8Array | string, text: string): Uint8Array {
  return createHmac("sha256", key).update(text).digest();
}
