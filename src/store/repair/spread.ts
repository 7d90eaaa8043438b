import { toArray } from "../../codec/concurrency.ts";
import { hasCode } from "../../errors.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { PathHash } from "../../nix/store-path.ts";
import { type Cache, cachesInBucket } from "../cache.ts";
import { sendErrands } from "../jobs/errands.ts";
import { putAlias } from "../nars/aliases.ts";
import { narCatalog, type RecipeSummary, recipesAmong } from "../nars/catalog.ts";
import { readRecipe } from "../nars/chain.ts";
import { checkDeeply } from "../nars/check.ts";
import { fileOf } from "../nars/recipe.ts";
import { pathCatalog } from "../paths/catalog.ts";
import { ingestionOf } from "../paths/record.ts";
import { updateReports } from "../status/reports.ts";
import { markPathDamaged, setRecipeDamage, usesRecipe, watchForDamage } from "./damage.ts";

// Damage, and healing too, passes from a recipe to its paths and to whatever reads the same bytes.
// Each relative is checked for itself, so one that does not need the lost bytes stays served.

export async function spreadDamage(cache: Cache, name: NarName): Promise<void> {
  for await (const { hash, recipe, isUnreadable } of pathCatalog(cache).scan()) {
    if (recipe === name && !isUnreadable) await followRecipe(cache, hash, name);
  }
  const recipes = await toArray(recipesAmong(narCatalog(cache).scan()));
  const changed = recipes.find((each) => each.name === name);
  const differs = (other: RecipeSummary): boolean =>
    Boolean(other.damaged) !== (!changed || Boolean(changed.damaged));
  const recheck = (where: Cache, relatives: readonly RecipeSummary[]): Promise<void> =>
    sendErrands(
      cache.store,
      relatives
        .filter(differs)
        .map((each) => ({ type: "recheck", cache: where.name, recipe: each.name })),
    );

  const family = new Set([name]);
  for (const member of family)
    for (const each of recipes) if (each.base === member) family.add(each.name);
  if (changed?.base) family.add(changed.base);
  await recheck(
    cache,
    recipes.filter((each) => family.has(each.name)),
  );
  if (!changed?.damaged) return;
  for await (const other of cachesInBucket(cache.store)) {
    const borrowers: RecipeSummary[] = [];
    for await (const each of recipesAmong(narCatalog(other).scan())) {
      if (Object.keys(each.packs).some((pack) => pack in changed.packs)) borrowers.push(each);
    }
    await recheck(other, borrowers);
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

/** Makes a path's record agree with its recipe: in being damaged or not, and in the file that it names. */
export async function followRecipe(cache: Cache, hash: PathHash, name: NarName): Promise<void> {
  const named = await readRecipe(cache, name);
  if (!named || named.recipe.damaged) {
    return markPathDamaged(cache, hash, `its NAR ${name} is damaged`, usesRecipe(name));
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
