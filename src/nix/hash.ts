import { createHash } from "node:crypto";
import { equalBytes, fromBase64, fromHex, toBase64, toHex } from "../codec/bytes.ts";
import { invalid, NarthexError, quote } from "../errors.ts";
import { fromNix32, nix32Length, toNix32 } from "./nix32.ts";

export const HASH_SIZES = { md5: 16, sha1: 20, sha256: 32, sha512: 64 } as const;

export type HashAlgorithm = keyof typeof HASH_SIZES;
export type HashFormat = "base16" | "nix32" | "base64" | "sri";

export interface Hash {
  readonly algorithm: HashAlgorithm;
  readonly digest: Uint8Array;
}

export function parseHashAlgorithm(text: string): HashAlgorithm {
  if (text === "blake3") throw new NarthexError("unsupported", "BLAKE3 hashes are not supported");
  if (!Object.hasOwn(HASH_SIZES, text)) throw invalid(`unknown hash algorithm ${quote(text)}`);
  return text as HashAlgorithm;
}

export function makeHash(algorithm: HashAlgorithm, digest: Uint8Array): Hash {
  if (digest.length !== HASH_SIZES[algorithm]) {
    throw invalid(`a ${algorithm} hash has ${HASH_SIZES[algorithm]} bytes, not ${digest.length}`);
  }
  return { algorithm, digest };
}

/** Reads `algorithm:digits` in any base, or SRI. */
export function parseHash(text: string): Hash {
  const [, name, separator, digits] = /^([^:-]*)([:-])(.*)$/s.exec(text) ?? [];
  if (name === undefined || digits === undefined) {
    throw invalid(`the hash ${quote(text)} does not name its algorithm`);
  }
  const algorithm = parseHashAlgorithm(name);
  return separator === "-"
    ? makeHash(algorithm, fromBase64(digits))
    : parseBareHash(algorithm, digits);
}

/** Reads digits alone; their number tells the base. */
export function parseBareHash(algorithm: HashAlgorithm, digits: string): Hash {
  const size = HASH_SIZES[algorithm];
  switch (digits.length) {
    case size * 2:
      return makeHash(algorithm, fromHex(digits));
    case nix32Length(size):
      return makeHash(algorithm, fromNix32(digits));
    case Math.ceil(size / 3) * 4:
      return makeHash(algorithm, fromBase64(digits));
    default:
      throw invalid(`${quote(digits)} has the wrong length for a ${algorithm} hash`);
  }
}

export function formatHash({ algorithm, digest }: Hash, format: HashFormat = "nix32"): string {
  if (format === "sri") return `${algorithm}-${toBase64(digest)}`;
  const encode = { base16: toHex, nix32: toNix32, base64: toBase64 }[format];
  return `${algorithm}:${encode(digest)}`;
}

export function equalHashes(a: Hash, b: Hash): boolean {
  return a.algorithm === b.algorithm && equalBytes(a.digest, b.digest);
}

export class Hasher {
  readonly #algorithm: HashAlgorithm;
  readonly #state: ReturnType<typeof createHash>;
  #size = 0;

  constructor(algorithm: HashAlgorithm = "sha256") {
    this.#algorithm = algorithm;
    this.#state = createHash(algorithm);
  }

  /** How many bytes have been hashed. */
  get size(): number {
    return this.#size;
  }

  update(bytes: Uint8Array): this {
    this.#state.update(bytes);
    this.#size += bytes.length;
    return this;
  }

  finish(): Hash {
    return { algorithm: this.#algorithm, digest: new Uint8Array(this.#state.digest()) };
  }
}

export function hashOf(bytes: Uint8Array, algorithm: HashAlgorithm = "sha256"): Hash {
  return new Hasher(algorithm).update(bytes).finish();
}

/** Folds a digest by XOR into the 20 bytes that a store path holds. */
export function foldDigest(digest: Uint8Array): Uint8Array {
  const folded = new Uint8Array(20);
  digest.forEach((byte, index) => {
    folded[index % 20] = (folded[index % 20] ?? 0) ^ byte;
  });
  return folded;
}
