import type { Hash } from "../nix/hash.ts";
import { parseBareHash } from "../nix/hash.ts";
import { toNix32 } from "../nix/nix32.ts";
import type { PathHash } from "../nix/store-path.ts";
import { parsePathHash } from "../nix/store-path.ts";

/** A path that a client has. Its NarHash is the client's, since a local build may differ. */
export interface Base {
  readonly path: PathHash;
  readonly narHash: Hash;
}

/** A patch to a path, from the first of these bases that the cache can use. */
export interface PatchWish {
  readonly path: PathHash;
  readonly bases: Base[];
}

export function formatBase({ path, narHash }: Base): string {
  return `${path}.${toNix32(narHash.digest)}`;
}

export function parseBase(text: string): Base {
  const [path = "", ...digits] = text.split(".");
  return { path: parsePathHash(path), narHash: parseBareHash("sha256", digits.join(".")) };
}
