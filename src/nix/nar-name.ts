import { type Compression, SUFFIXES } from "../codec/compression/names.ts";
import { invalid, quote } from "../errors.ts";
import { type Hash, parseBareHash } from "./hash.ts";
import { NIX32_DIGIT, toNix32 } from "./nix32.ts";

/** `<nix32 SHA-256 of the file>.nar<suffix>`: what follows `nar/` in a URL. */
export type NarName = string & { readonly brand: "NarName" };

const HASH_LENGTH = 52;

// The top digit holds only one of the hash's 256 bits.
const STEM = new RegExp(`^[01]${NIX32_DIGIT}{${HASH_LENGTH - 1}}\\.nar`);

const KNOWN_SUFFIXES: readonly string[] = Object.values(SUFFIXES);

export function isNarName(text: string): text is NarName {
  return STEM.test(text) && KNOWN_SUFFIXES.includes(text.replace(STEM, ""));
}

export function parseNarName(text: string): NarName {
  if (isNarName(text)) return text;
  const suffixes = KNOWN_SUFFIXES.filter(Boolean).join(", ");
  throw invalid(
    `${quote(text)} is not a file's SHA-256 in nix32, .nar, and one of ${suffixes} or nothing`,
  );
}

export function makeNarName(fileHash: Hash, compression: Compression): NarName {
  return `${toNix32(fileHash.digest)}.nar${SUFFIXES[compression]}` as NarName;
}

export function fileHashOf(name: NarName): Hash {
  return parseBareHash("sha256", name.slice(0, HASH_LENGTH));
}
