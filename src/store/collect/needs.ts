import type { Compression } from "../../codec/compression/names.ts";
import { isHeld } from "../../contract/path-states.ts";
import { formatHash } from "../../nix/hash.ts";
import type { NarName } from "../../nix/nar-name.ts";
import { hashPart, type PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { type PathSummary, pathCatalog } from "../paths/catalog.ts";
import { pathsDue } from "../retention/expiry.ts";
import { splitClaimName } from "../uploads/claim.ts";
import { nameOfUpload } from "../uploads/staging.ts";
import type { Run } from "./run.ts";

export interface WantedAlias {
  readonly compression: Compression;
  readonly recipe: NarName;
  readonly narHash: string;
}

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
  /** Where an uploaded URL must lead once its staged bytes are gone. */
  aliasFor(name: NarName): WantedAlias | undefined;
  /** Whether a path with this NAR was deleted on request. */
  wasDeleted(narHash: string): boolean;
}

/** As of now. Only this may confirm a deletion. */
export function loadNeeds(cache: Cache): Promise<Needs> {
  return needsOf(cache, pathCatalog(cache).scan());
}

/** As of the latest scan, which is cheaper. A dry run leaves out the paths that would expire. */
export async function recallNeeds(cache: Cache, run: Run): Promise<Needs> {
  return needsOf(
    cache,
    pathCatalog(cache).recall(),
    run.dryRun ? await pathsDue(cache, run) : undefined,
  );
}

async function needsOf(
  cache: Cache,
  summaries: AsyncIterable<PathSummary>,
  ignoring?: ReadonlySet<PathHash>,
): Promise<Needs> {
  const aliases = new Map<NarName, WantedAlias>();
  const deleted = new Set<string>();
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
  for await (const {
    hash,
    state,
    narHash,
    deriver,
    upload,
    uploaded,
    recipe,
    isDeleted,
  } of summaries) {
    if (isDeleted) deleted.add(narHash);
    if (!isHeld(state) || ignoring?.has(hash)) continue;
    if (uploaded && recipe) aliases.set(uploaded.name, { ...uploaded, recipe, narHash });
    paths.add(hash);
    narHashes.add(narHash);
    if (deriver) derivers.add(hashPart(deriver));
    if (upload && (upload.until === undefined || now < upload.until)) uploads.add(upload.key);
  }
  const files = new Set([...claimedFiles, ...[...uploads].map((key) => nameOfUpload(cache, key))]);
  return {
    aliasFor: (name) => aliases.get(name),
    wasDeleted: (narHash) => deleted.has(narHash),
    hasDerivation: (hash) => derivers.has(hash) || paths.has(hash),
    hasFile: (name) => files.has(name),
    hasNar: (narHash) => narHashes.has(narHash),
    hasPath: (hash) => paths.has(hash),
    hasUpload: (key) => uploads.has(key) || claimedFiles.has(nameOfUpload(cache, key)),
  };
}
