import { mapConcurrently } from "../../codec/concurrency.ts";
import { type ShortHashes, ShortHashesBuilder } from "../../codec/short-hashes.ts";
import { isHeld } from "../../contract/path-states.ts";
import { formatHash } from "../../nix/hash.ts";
import type { PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { kindOf, type Need, needsOfPath, uploadedFilesOf, versionOf } from "../collect/needs.ts";
import { endUnwanted, type Unwanted } from "../collect/unwanted.ts";
import { pathCatalog, referencesOf } from "../paths/catalog.ts";
import type { PathRecord } from "../paths/record.ts";
import { listUploads } from "../uploads/staging.ts";

/** What a deletion must know of the paths that it leaves, at 24 bytes each. */
export interface Bystanders {
  readonly seen: ShortHashes;
  /** Of NARs and uploads. */
  readonly needs: ShortHashes;
  /** The doomed paths that they refer to. */
  readonly references: ReadonlySet<PathHash>;
}

export async function surveyBystanders(
  cache: Cache,
  doomed: ReadonlySet<PathHash> = new Set(),
): Promise<Bystanders> {
  const [seen, needs] = [new ShortHashesBuilder(), new ShortHashesBuilder()];
  const references = new Set<PathHash>();
  for await (const summary of pathCatalog(cache).scan()) {
    if (doomed.has(summary.hash)) continue;
    seen.add(versionOf(summary.hash, summary.etag));
    for (const need of needsOfPath(cache, summary))
      if (["nar", "upload"].includes(kindOf(need))) needs.add(need);
    for (const { name } of uploadedFilesOf(summary)) needs.add(`url ${name}`);
    if (!isHeld(summary.state) || doomed.size === 0) continue;
    for (const hash of await referencesOf(cache, summary))
      if (doomed.has(hash)) references.add(hash);
  }
  return { seen: seen.finish(), needs: needs.finish(), references };
}

/** Ends the NAR URLs of removed paths at once, unless another path has the same content. */
export async function releaseNars(
  cache: Cache,
  records: readonly PathRecord[],
  { seen, needs }: Bystanders,
): Promise<void> {
  const objects = (await mapConcurrently(records, (record) => narObjectsOf(cache, record))).flat();
  const unwanted = objects.filter(({ unless }) => !unless.some((need) => needs.has(need)));
  await endUnwanted(cache, unwanted, seen);
}

async function narObjectsOf(cache: Cache, record: PathRecord): Promise<Unwanted[]> {
  const { info, upload, status } = record;
  const itsNar: Need = `nar ${formatHash(info.narHash)}`;
  const files = new Set(
    [record.file, upload ?? [], record.laterUploads ?? []].flat().map(({ name }) => name),
  );
  if (status.state === "ingested") files.add(status.recipe);
  const objects: Unwanted[] = [];
  // The loop also visits the recipes that it adds.
  for (const file of files) {
    const stored = await cache.nars.readToHeal(file);
    const entry = stored?.value;
    const isPlainKey = stored && entry?.kind !== "recipe";
    if (entry?.kind === "alias") files.add(entry.recipe);
    if (entry?.kind === "recipe" && entry.file) files.add(entry.file);
    objects.push({
      file,
      key: cache.nars.prefix + file,
      // A pending path may have lied about its NAR, so an entry is judged by its own hash.
      unless: [entry ? `nar ${formatHash(entry.narHash)}` : itsNar],
      // Only collection knows what leans on a recipe, so only collection deletes one.
      withdrawAs: isPlainKey ? undefined : "deleted",
    });
    for (const { key } of await listUploads(cache, file))
      objects.push({
        file,
        key,
        unless: [itsNar, `upload ${key}`, `any-upload ${file}`, `url ${file}`],
      });
  }
  return objects;
}
