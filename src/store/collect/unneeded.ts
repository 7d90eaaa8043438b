import { PAGE_SIZE } from "../../bucket/bucket.ts";
import { inBatches, mapConcurrently } from "../../codec/concurrency.ts";
import { formatHash } from "../../nix/hash.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import { readRecipe } from "../nars/chain.ts";
import type { Recipe } from "../nars/recipe.ts";
import type { PathRecord } from "../paths/record.ts";
import { listUploads } from "../uploads/staging.ts";
import { loadNeeds, type Needs } from "./needs.ts";
import { endWithNotice } from "./notices.ts";

/** An object that looks unwanted, with the test to repeat under notice. */
export interface Unwanted {
  readonly key: string;
  isNeeded(needs: Needs): boolean;
  /** What to do in place of deleting it. */
  end?(): Promise<unknown>;
}

/** Deletes at most 1,000 objects, sparing those that turn out to be needed. */
export async function deleteUnneeded<T extends Unwanted>(
  cache: Cache,
  objects: readonly T[],
): Promise<T[]> {
  const byKey = new Map(objects.map((object) => [object.key, object]));
  const confirm = async (): Promise<(key: string) => boolean> => {
    const needs = await loadNeeds(cache);
    return (key) => !byKey.get(key)?.isNeeded(needs);
  };
  const deleted = await endWithNotice(cache, [...byKey.keys()], confirm, async (keys) => {
    await cache.store.bucket.delete(keys.filter((key) => !byKey.get(key)?.end));
    await mapConcurrently(keys, async (key) => byKey.get(key)?.end?.());
  });
  return deleted.flatMap((key) => byKey.get(key) ?? []);
}

/** Ends the NAR URLs of removed paths at once, unless another path has the same content. */
export async function releaseNars(cache: Cache, records: readonly PathRecord[]): Promise<void> {
  const objects = (await mapConcurrently(records, (record) => narObjectsOf(cache, record))).flat();
  for await (const batch of inBatches(objects, PAGE_SIZE)) {
    for (const name of new Set((await deleteUnneeded(cache, batch)).map(({ name }) => name))) {
      await cache.store.listener?.narChanged(cache.name, name);
    }
  }
}

async function narObjectsOf(
  cache: Cache,
  { info, file, upload, status }: PathRecord,
): Promise<(Unwanted & { name: NarName })[]> {
  const hasNar = (needs: Needs): boolean => needs.hasNar(formatHash(info.narHash));
  const names = new Set([file.name, upload?.name ?? file.name]);
  if (status.state === "ingested") names.add(status.recipe);
  const objects: (Unwanted & { name: NarName })[] = [];
  // The loop also visits the recipes that it adds.
  for (const name of names) {
    const stored = await cache.nars.readToHeal(name);
    const entry = stored?.value;
    const isPlainKey = stored && entry?.kind !== "recipe";
    if (entry?.kind === "alias") names.add(entry.recipe);
    if (entry?.kind === "recipe" && entry.file) names.add(entry.file);
    // A pending path may have lied about its NAR, so an entry is judged by its own hash.
    const narHash = formatHash(entry?.narHash ?? info.narHash);
    objects.push({
      name,
      key: cache.nars.prefix + name,
      isNeeded: (needs) => needs.hasNar(narHash),
      // Only collection knows what leans on a recipe, so only collection deletes one.
      end: isPlainKey ? undefined : () => withdrawRecipe(cache, name, "deleted"),
    });
    for (const { key } of await listUploads(cache, name)) {
      objects.push({ name, key, isNeeded: (needs) => hasNar(needs) || needs.hasUpload(key) });
    }
  }
  return objects;
}

export async function withdrawRecipe(
  cache: Cache,
  name: NarName,
  withdrawn: NonNullable<Recipe["withdrawn"]>,
): Promise<void> {
  for (let named = await readRecipe(cache, name); named; named = await readRecipe(cache, name)) {
    if (named.recipe.withdrawn === withdrawn) return;
    if (await cache.nars.swap(name, named, { ...named.recipe, withdrawn })) return;
  }
}
