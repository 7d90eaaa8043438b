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
  /** Whether a path has this very recipe, or has its NAR and may yet come to it. */
  hasRecipe(name: NarName, narHash: string): boolean;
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

/**
 * As of the latest scan, which is cheaper. A dry run leaves out the paths that would expire. The NAR
 * of an expired path stays for a grace period, since clients remember its narinfo.
 */
export async function recallNeeds(cache: Cache, run: Run): Promise<Needs> {
  return needsOf(
    cache,
    pathCatalog(cache).recall(),
    run.dryRun ? await pathsDue(cache, run) : undefined,
    run.grace ?? cache.store.settings.grace,
  );
}

async function needsOf(
  cache: Cache,
  summaries: AsyncIterable<PathSummary>,
  ignoring?: ReadonlySet<PathHash>,
  grace = 0,
): Promise<Needs> {
  const aliases = new Map<NarName, WantedAlias>();
  const deleted = new Set<string>();
  const narHashes = new Set<string>();
  const recipes = new Set<NarName>();
  const withoutRecipe = new Set<string>();
  const paths = new Set<PathHash>();
  const claimedFiles = new Set<NarName>();
  const derivers = new Set<PathHash>();
  const uploads = new Set<string>();
  // Claims come first: one that is gone by the time we look has left a record for the scan.
  for await (const { name, value } of cache.claims.scan()) {
    paths.add(splitClaimName(name).path);
    narHashes.add(formatHash(value.narHash));
    withoutRecipe.add(formatHash(value.narHash));
    claimedFiles.add(value.file);
  }
  const now = cache.store.clock.now();
  for await (const summary of summaries) {
    const {
      hash,
      state,
      since = 0,
      narHash,
      deriver,
      upload,
      uploaded,
      recipe,
      isDeleted,
    } = summary;
    if (isDeleted) deleted.add(narHash);
    const isKept = isHeld(state) && !ignoring?.has(hash);
    const expiredAt = isHeld(state) ? now : state === "removed" && !isDeleted ? since : 0;
    if (!isKept && !(grace > 0 && now < expiredAt + grace)) continue;
    narHashes.add(narHash);
    if (recipe) recipes.add(recipe);
    else withoutRecipe.add(narHash);
    if (upload && (upload.until === undefined || now < upload.until)) uploads.add(upload.key);
    if (!isKept) continue;
    paths.add(hash);
    if (deriver) derivers.add(hashPart(deriver));
    if (!recipe) continue;
    if (uploaded) aliases.set(uploaded.name, { ...uploaded, recipe, narHash });
    for (const later of summary.laterUploads ?? []) {
      if (!aliases.has(later.name)) aliases.set(later.name, { ...later, recipe, narHash });
    }
  }
  const files = new Set([...claimedFiles, ...[...uploads].map((key) => nameOfUpload(cache, key))]);
  return {
    aliasFor: (name) => aliases.get(name),
    wasDeleted: (narHash) => deleted.has(narHash),
    hasDerivation: (hash) => derivers.has(hash) || paths.has(hash),
    hasFile: (name) => files.has(name),
    hasNar: (narHash) => narHashes.has(narHash),
    hasPath: (hash) => paths.has(hash),
    hasRecipe: (name, narHash) => recipes.has(name) || withoutRecipe.has(narHash),
    hasUpload: (key) => uploads.has(key) || claimedFiles.has(nameOfUpload(cache, key)),
  };
}
