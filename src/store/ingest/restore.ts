import { canWrite } from "../../codec/compression/compress.ts";
import { mapConcurrently } from "../../codec/concurrency.ts";
import { isServed } from "../../contract/path-states.ts";
import { MAX_PATHS_PER_DELETE, MAX_PATHS_PER_DRY_RUN } from "../../contract/retention.ts";
import { conflict, NarthexError, notFound } from "../../errors.ts";
import type { NarName } from "../../nix/nar-name.ts";
import { inDependencyOrder, referencesFirst } from "../../nix/schedule.ts";
import type { PathHash, StorePath } from "../../nix/store-path.ts";
import { hashPart } from "../../nix/store-path.ts";
import { auditPaths } from "../audit/log.ts";
import type { Cache } from "../cache.ts";
import type { PathRecord } from "../documents/record.ts";
import { formerRecipeOf, isBanned } from "../documents/record.ts";
import { putAlias } from "../nars/aliases.ts";
import { readRecipe } from "../nars/chain.ts";
import { findFault } from "../nars/check.ts";
import { admitOwnFile } from "../uploads/admission.ts";
import { isServedElsewhere } from "../upstream/upstreams.ts";
import { withItsUrl } from "./install.ts";

/** Each decodes a NAR, to be sure of it. */
const AT_ONCE = 3;

/**
 * Brings back removed paths and the removed paths that they refer to, if none has lost its bytes.
 * Returns them with references first. A path that is there already is left out.
 */
export async function restorePaths(
  cache: Cache,
  paths: readonly (PathHash | StorePath)[],
  { dryRun = false } = {},
): Promise<StorePath[]> {
  const records = await removedClosure(
    cache,
    paths,
    dryRun ? MAX_PATHS_PER_DRY_RUN : MAX_PATHS_PER_DELETE,
  );
  const infos = referencesFirst(Array.from(records.values(), ({ info }) => info));
  if (dryRun) return infos.map(({ path }) => path);
  const restored: StorePath[] = [];
  try {
    const groups = infos.map((info) => [info]);
    await inDependencyOrder(groups, AT_ONCE, async ([info], references) => {
      const record = info && records.get(hashPart(info.path));
      if (!record) return;
      const file = await restoreNar(cache, record);
      await references();
      await admitOwnFile(cache, record.info, file, {
        isChecked: true,
        authors: { pushedBy: record.pushedBy },
      });
      restored.push(record.info.path);
    });
  } finally {
    await auditPaths(cache, "restore", restored);
  }
  return restored;
}

async function removedClosure(
  cache: Cache,
  paths: readonly (PathHash | StorePath)[],
  most: number,
): Promise<Map<PathHash, PathRecord>> {
  const removed = new Map<PathHash, PathRecord>();
  const named = new Set(paths.map(hashPart));
  const met = new Set(named);
  const visit = async (path: PathHash | StorePath): Promise<readonly StorePath[]> => {
    const hash = hashPart(path);
    const record = (await cache.paths.readToHeal(hash))?.value;
    if (record?.status.state !== "removed") {
      if (!named.has(hash) || (record && isServed(record.status.state))) return [];
      throw notFound(
        `${path} is ${record?.status.state ?? "unknown to this cache"}; push it again`,
      );
    }
    const obstacle = await obstacleTo(cache, record);
    if (obstacle && !named.has(hash) && (await isServedElsewhere(cache, hash))) return [];
    if (obstacle) throw conflict(`${record.info.path} cannot be restored: ${obstacle}`);
    if (removed.set(hash, record).size > most)
      throw new NarthexError("too-large", `one request restores at most ${most} paths`);
    return record.info.references.filter(
      (each) => !met.has(hashPart(each)) && met.add(hashPart(each)),
    );
  };
  for (let level = paths; level.length > 0; ) level = (await mapConcurrently(level, visit)).flat();
  return removed;
}

async function obstacleTo(cache: Cache, record: PathRecord): Promise<string | undefined> {
  const recipe = formerRecipeOf(record);
  if (isBanned(record, record.info.narHash)) return "it is banned, which narthex unban undoes";
  if (!recipe) return "it was never ingested, so its bytes went at once; push it again";
  const isThere = await cache.store.bucket.head(cache.nars.prefix + recipe);
  return isThere ? undefined : "a collection has freed its bytes; push it again";
}

/** Gives the NAR back the URLs that Nix may remember, and returns its present one. */
async function restoreNar(cache: Cache, record: PathRecord): Promise<NarName> {
  const name = formerRecipeOf(record);
  const named = name && (await readRecipe(cache, name));
  const fault = named ? await findFault(cache, named) : "a collection has freed its bytes";
  if (!named || fault) throw conflict(`${record.info.path} cannot be restored: ${fault}`);
  // Two paths may have one NAR, and so the swap may be lost to a twin.
  if (named.recipe.withdrawn || named.recipe.damaged)
    await cache.nars.swap(named.name, named, {
      ...named.recipe,
      withdrawn: undefined,
      damaged: undefined,
    });
  for (const file of [record.file, record.upload ?? []].flat())
    if (canWrite(file.compression)) await putAlias(cache, file, named);
  return withItsUrl(cache, named);
}
