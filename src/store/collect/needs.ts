import { isHeld } from "../../contract/path-states.ts";
import { formatHash } from "../../nix/hash.ts";
import type { NarName } from "../../nix/nar-name.ts";
import { hashPart, type PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { scanPaths } from "../paths/catalog.ts";
import { splitClaimName } from "../uploads/claim.ts";
import { nameOfUpload } from "../uploads/staging.ts";

/** What a cache's paths, and the pushes under way, depend on. */
export interface Needs {
  /** Every recipe and alias of a NAR stays while any path has its hash. */
  hasNar(narHash: string): boolean;
  hasUpload(key: string): boolean;
  /** Whether the path is held, or being pushed. */
  hasPath(hash: PathHash): boolean;
  /** Whether the derivation is held, or has built a path that is. */
  hasDerivation(hash: PathHash): boolean;
  /** Whether a path is still served from an upload of this name. */
  hasFile(name: NarName): boolean;
}

export async function loadNeeds(
  cache: Cache,
  ignoring: ReadonlySet<PathHash> = new Set(),
): Promise<Needs> {
  const narHashes = new Set<string>();
  const paths = new Set<PathHash>();
  const claimedFiles = new Set<NarName>();
  const derivers = new Set<PathHash>();
  const uploads = new Set<string>();
  // Claims come first: one that is gone by the time we look has left a record for the scan.
  for await (const { name, value } of cache.claims.scan()) {
    paths.add(splitClaimName(name).path);
    narHashes.add(formatHash(value.narHash));
    claimedFiles.add(value.file);
  }
  const now = cache.store.clock.now();
  for await (const { hash, state, narHash, deriver, upload } of scanPaths(cache)) {
    if (!isHeld(state) || ignoring.has(hash)) continue;
    paths.add(hash);
    narHashes.add(narHash);
    if (deriver) derivers.add(hashPart(deriver));
    if (upload && (upload.until === undefined || now < upload.until)) uploads.add(upload.key);
  }
  const files = new Set([...claimedFiles, ...[...uploads].map((key) => nameOfUpload(cache, key))]);
  return {
    hasDerivation: (hash) => derivers.has(hash) || paths.has(hash),
    hasFile: (name) => files.has(name),
    hasNar: (narHash) => narHashes.has(narHash),
    hasPath: (hash) => paths.has(hash),
    hasUpload: (key) => uploads.has(key) || claimedFiles.has(nameOfUpload(cache, key)),
  };
}
