import { hasCode } from "../../errors.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { PathHash } from "../../nix/store-path.ts";
import { type Cache, cachesInBucket } from "../cache.ts";
import type { Errand } from "../documents/job.ts";
import { fileOf } from "../documents/recipe.ts";
import { ingestionOf } from "../documents/record.ts";
import { baseOf, packsOf } from "../documents/storage.ts";
import { sendErrands } from "../jobs/errands.ts";
import { putAlias } from "../nars/aliases.ts";
import { narCatalog, type RecipeSummary, recipesAmong } from "../nars/catalog.ts";
import { readRecipe } from "../nars/chain.ts";
import { checkDeeply } from "../nars/check.ts";
import { setPathDamaged, setRecipeDamage, usesRecipe, watchForDamage } from "../nars/damage.ts";
import { resolveNar } from "../nars/serving.ts";
import { pathCatalog } from "../paths/catalog.ts";
import { updateReports } from "../paths/reports.ts";
import { discardIfCorrupt } from "../staging/staging.ts";

// Damage, and healing too, passes from a recipe to its paths and to whatever reads the same bytes.
// Each relative is checked for itself, so one that does not need the lost bytes stays served.

export async function spreadDamage(cache: Cache, name: NarName): Promise<void> {
  for await (const { hash, recipe, isUnreadable } of pathCatalog(cache).scan()) {
    if (recipe === name && !isUnreadable) await followRecipe(cache, hash, name);
  }
  const changed = (await readRecipe(cache, name))?.recipe;
  const isDamaged = !changed || Boolean(changed.damaged);
  const lostPacks = (changed?.damaged && packsOf(changed.storage).packSizes) || {};
  // Chains are two deep, so the second pass meets the last of the family.
  const family = new Set([name]);
  for await (const each of recipesAmong(narCatalog(cache).scan()))
    if (each.base === name) family.add(each.name);
  const isRelative = ({ name: other, base }: RecipeSummary): boolean =>
    (changed && other === baseOf(changed.storage)) || (base !== undefined && family.has(base));

  for await (const where of changed?.damaged ? cachesInBucket(cache.store) : [cache]) {
    const isHome = where.id === cache.id;
    const suspects: Errand[] = [];
    for await (const each of recipesAmong(
      isHome ? narCatalog(where).recall() : narCatalog(where).scan(),
    )) {
      const borrows = Object.keys(each.packs).some((pack) => pack in lostPacks);
      if (Boolean(each.damaged) !== isDamaged && (borrows || (isHome && isRelative(each))))
        suspects.push({ type: "recheck", cache: where.id, recipe: each.name });
    }
    await sendErrands(cache.store, suspects);
  }
}

export async function recheckRecipe(cache: Cache, name: NarName): Promise<void> {
  const named = await readRecipe(cache, name);
  if (!named) return;
  try {
    await watchForDamage(cache, named, (chain) => checkDeeply(cache.store, chain));
    await setRecipeDamage(cache, named, undefined);
  } catch (error) {
    if (!hasCode(error, "damaged")) throw error;
  }
}

/** Offers a damaged path again if the bucket now holds all that it needs. */
export async function recheckPath(cache: Cache, hash: PathHash): Promise<void> {
  const record = (await cache.paths.readToHeal(hash))?.value;
  if (record?.status.state !== "damaged") return;
  const recipe = ingestionOf(record)?.recipe;
  if (recipe) {
    await recheckRecipe(cache, recipe);
    return followRecipe(cache, hash, recipe);
  }
  const { upload, claim } = record;
  const isBack = upload
    ? (await cache.store.bucket.head(upload.key)) && !(await discardIfCorrupt(cache, upload))
    : await resolveNar(cache, record.file.name);
  if (!isBack) return;
  // As if the queue had given up on it, so that the next collection has it ingested.
  const reason = "its NAR was lost for a time, and awaits ingestion";
  const status = { state: "unchunked", reason, since: cache.store.clock.now() } as const;
  const changed = await cache.changePath(hash, (now) =>
    now.claim === claim && now.status.state === "damaged"
      ? { ...now, status, abandoned: 1 }
      : undefined,
  );
  if (changed) await updateReports(cache, hash, changed);
}

/** Makes a path's record agree with its recipe: in being damaged or not, and in the file that it names. */
export async function followRecipe(cache: Cache, hash: PathHash, name: NarName): Promise<void> {
  const named = await readRecipe(cache, name);
  if (!named || named.recipe.damaged) {
    return setPathDamaged(cache, hash, `its NAR ${name} is damaged`, usesRecipe(name));
  }
  let wasHealed = false;
  const changed = await cache.changePath(hash, (record) => {
    const status = ingestionOf(record);
    const file = record.file.compression === "zstd" ? fileOf(named) : record.file;
    wasHealed = status !== record.status;
    const isOutdated = wasHealed || file.name !== record.file.name;
    return status?.recipe === name && isOutdated ? { ...record, status, file } : undefined;
  });
  if (!changed || !wasHealed) return;
  // A lost alias may be all that was wrong with it.
  await putAlias(cache, changed.file, named);
  await updateReports(cache, hash, changed);
}
