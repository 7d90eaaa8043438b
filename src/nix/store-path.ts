import { utf8 } from "../codec/bytes.ts";
import { invalid, quote } from "../errors.ts";
import { foldDigest, formatHash, type Hash, hashOf } from "./hash.ts";
import { NIX32_DIGIT, toNix32 } from "./nix32.ts";

/** A store path without its directory: `<hash>-<name>`. Sorts as Nix sorts it. */
export type StorePath = string & { readonly brand: "StorePath" };

/** The 32 nix32 digits that begin a store path. */
export type PathHash = string & { readonly brand: "PathHash" };

/** An absolute, normalised directory such as `/nix/store`. */
export type StoreDir = string & { readonly brand: "StoreDir" };

export const DEFAULT_STORE_DIR = "/nix/store" as StoreDir;

const HASH_LENGTH = 32;
const HASH = new RegExp(`^${NIX32_DIGIT}{${HASH_LENGTH}}$`);
const NAME = /^(?!\.\.?(?:-|$))[A-Za-z0-9+\-._?=]{1,211}$/;

export function parseStoreDir(text: string): StoreDir {
  if (!/^(?:\/(?!\.\.?(?:\/|$))[^/\p{Cc}]+)+$/u.test(text)) {
    throw invalid(`${quote(text)} is not an absolute directory without a trailing slash`);
  }
  return text as StoreDir;
}

export function isPathHash(text: string): text is PathHash {
  return HASH.test(text);
}

export function parsePathHash(text: string): PathHash {
  if (!isPathHash(text)) throw invalid(`${quote(text)} is not the hash part of a store path`);
  return text;
}

export function isStoreName(text: string): boolean {
  return NAME.test(text);
}

export function isStorePath(text: string): text is StorePath {
  return (
    isPathHash(text.slice(0, HASH_LENGTH)) &&
    text[HASH_LENGTH] === "-" &&
    isStoreName(text.slice(HASH_LENGTH + 1))
  );
}

/** Reads a base name. */
export function parseStorePath(text: string): StorePath {
  if (!isStorePath(text)) throw invalid(`${quote(text)} is not a store path`);
  return text;
}

export function parseAbsolutePath(text: string, storeDir: StoreDir): StorePath {
  if (!text.startsWith(`${storeDir}/`)) throw invalid(`${quote(text)} is not in ${storeDir}`);
  return parseStorePath(text.slice(storeDir.length + 1));
}

export function absolutePath(path: StorePath, storeDir: StoreDir): string {
  return `${storeDir}/${path}`;
}

export function hashPart(path: StorePath | PathHash): PathHash {
  return path.slice(0, HASH_LENGTH) as PathHash;
}

export function namePart(path: StorePath): string {
  return path.slice(HASH_LENGTH + 1);
}

/** The scheme behind every kind of store path. `type` is `source`, `output:out` and the like. */
export function makeStorePath(
  type: string,
  inner: Hash,
  name: string,
  storeDir: StoreDir,
): StorePath {
  const { digest } = hashOf(utf8(`${type}:${formatHash(inner, "base16")}:${storeDir}:${name}`));
  return parseStorePath(`${toNix32(foldDigest(digest))}-${name}`);
}
