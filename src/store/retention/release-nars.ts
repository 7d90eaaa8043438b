import { mapConcurrently } from "../../codec/concurrency.ts";
import { type ShortHashes, ShortHashesBuilder } from "../../codec/short-hashes.ts";
import { isHeld } from "../../contract/path-states.ts";
import { formatHash } from "../../nix/hash.ts";
import type { PathHash, StorePath } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import type { PathRecord } from "../documents/record.ts";
import { filesOf } from "../documents/record.ts";
import { pathCatalog, referencesOf } from "../paths/catalog.ts";
import { listUploads } from "../staging/staging.ts";
import { kindOf, type Need, needsOfPath, uploadedFilesOf, versionOf } from "./needs.ts";
import { endUnwanted, needsOfUpload, type Unwanted } from "./unwanted.ts";

/** What a deletion must know of a cache's paths, at 24 bytes for each that it leaves. */
export interface Survey {
  /** Those of the doomed paths that the cache holds. */
  readonly doomed: ReadonlyMap<PathHash, StorePath>;
  /** Those of them that have no recipe. */
  readonly unstored: ReadonlySet<PathHash>;
  /** The versions of the other records. */
  readonly seen: ShortHashes;
  /** What the others need of NARs and uploads. */
  readonly needs: ShortHashes;
  /** For each doomed path that others refer to, one of them. */
  readonly referrers: ReadonlyMap<PathHash, StorePath>;
}

export async function surveyPaths(
  cache: Cache,
  hashes: ReadonlySet<PathHash> = new Set(),
): Promise<Survey> {
  const [seen, needs] = [new ShortHashesBuilder(), new ShortHashesBuilder()];
  const doomed = new Map<PathHash, StorePath>();
  const unstored = new Set<PathHash>();
  const unlisted = new Set(hashes);
  const referrers = new Map<PathHash, StorePath>();
  for await (const summary of pathCatalog(cache).scan()) {
    if (unlisted.delete(summary.hash)) {
      if (isHeld(summary.state)) doomed.set(summary.hash, summary.path);
      if (!summary.recipe) unstored.add(summary.hash);
      continue;
    }
    seen.add(versionOf(summary.hash, summary.etag));
    for (const need of needsOfPath(cache, summary))
      if (["nar", "upload"].includes(kindOf(need))) needs.add(need);
    for (const { name } of uploadedFilesOf(summary)) needs.add(`url ${name}`);
    if (!isHeld(summary.state) || hashes.size === 0) continue;
    for (const hash of await referencesOf(cache, summary))
      if (hashes.has(hash)) referrers.set(hash, summary.path);
  }
  // A listing alone is no reason to say that a path has gone.
  await mapConcurrently(unlisted, async (hash) => {
    const record = (await cache.paths.readToHeal(hash))?.value;
    if (record && isHeld(record.status.state)) doomed.set(hash, record.info.path);
  });
  return { doomed, unstored, seen: seen.finish(), needs: needs.finish(), referrers };
}

/** Ends the NAR URLs of removed paths at once, unless another path has the same content. */
export async function releaseNars(
  cache: Cache,
  records: readonly PathRecord[],
  { seen, needs }: Survey,
): Promise<void> {
  const objects = (await mapConcurrently(records, (record) => narObjectsOf(cache, record))).flat();
  const unwanted = objects.filter(({ unless }) => !unless.some((need) => needs.has(need)));
  await endUnwanted(cache, unwanted, seen);
}

async function narObjectsOf(cache: Cache, record: PathRecord): Promise<Unwanted[]> {
  const itsNar: Need = `nar ${formatHash(record.info.narHash)}`;
  const files = new Set(filesOf(record));
  const objects: Unwanted[] = [];
  // The loop also visits the recipes that it adds.
  for (const file of files) {
    const stored = await cache.nars.readToHeal(file);
    const entry = stored?.value;
    const isPlainKey = stored && entry?.kind !== "recipe";
    if (entry?.kind === "alias") files.add(entry.recipe);
    if (entry?.kind === "recipe" && entry.storage.file) files.add(entry.storage.file);
    objects.push({
      file,
      key: cache.nars.prefix + file,
      // A pending path may have lied about its NAR, so an entry is judged by its own hash.
      unless: [entry ? `nar ${formatHash(entry.narHash)}` : itsNar],
      // Only collection knows what leans on a recipe, so only collection deletes one.
      withdrawAs: isPlainKey ? undefined : "deleted",
    });
    for (const { key } of await listUploads(cache, file))
      objects.push({ file, key, unless: needsOfUpload(key, file) });
  }
  return objects;
}
