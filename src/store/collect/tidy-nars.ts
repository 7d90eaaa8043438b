import { PAGE_SIZE } from "../../bucket/bucket.ts";
import { inBatches, toArray } from "../../codec/concurrency.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import { type NarSummary, narCatalog } from "../nars/catalog.ts";
import { stillRead } from "../nars/recipe.ts";
import { type Needs, recallNeeds } from "./needs.ts";
import { cutoffOf, type Run } from "./run.ts";
import { deleteUnneeded, type Unwanted, withdrawRecipe } from "./unneeded.ts";

/**
 * Deletes the recipes and aliases whose NAR no path has. A recipe that others lean on is only
 * withdrawn, and goes after the last of them. Nothing but collection makes one lean on another.
 */
export async function* tidyNars(cache: Cache, run: Run): AsyncGenerator<void> {
  const needs = await recallNeeds(cache, run);
  const gone = new Set<NarName>();
  const entries = await toArray(narCatalog(cache).scan());
  const spared = new Set<NarName>();
  const withdrawn = new Set<NarName>();
  for (let hasFreedBases = true; hasFreedBases; ) {
    hasFreedBases = false;
    const present = entries.filter(({ name }) => !gone.has(name));
    const bases = basesInUse(present, needs, cutoffOf(run, cache.store.settings.grace));
    const unwanted = present.flatMap((entry) =>
      spared.has(entry.name) || (withdrawn.has(entry.name) && bases.has(entry.name))
        ? []
        : (judge(cache, entry, bases, needs) ?? []),
    );
    for await (const batch of inBatches(unwanted, PAGE_SIZE)) {
      const ended = new Set(run.dryRun ? batch : await deleteUnneeded(cache, batch));
      for (const each of batch) {
        const { entry, end } = each;
        if (ended.has(each) && !run.dryRun)
          await cache.store.listener?.narChanged(cache.name, entry.name);
        if (!ended.has(each)) spared.add(entry.name);
        else if (end) withdrawn.add(entry.name);
        else {
          gone.add(entry.name);
          run.tally.nars++;
          run.tally.bytes += entry.size;
          hasFreedBases ||= entry.kind === "recipe" && entry.base !== undefined;
        }
      }
      if (!run.dryRun) yield;
    }
  }
}

/** A former base counts only while someone could still be downloading through it. */
export function basesInUse(
  entries: readonly NarSummary[],
  needs: Needs,
  cutoff: number,
): Set<NarName> {
  const recipes = entries.filter((entry) => entry.kind === "recipe");
  const bases = new Set(recipes.flatMap(({ base }) => base ?? []));
  const downloadable = recipes.filter(
    ({ name, narHash }) => needs.hasNar(narHash) || bases.has(name),
  );
  for (const { former } of downloadable) {
    for (const { base } of stillRead(former, cutoff)) if (base) bases.add(base);
  }
  return bases;
}

function judge(
  cache: Cache,
  entry: NarSummary,
  bases: ReadonlySet<NarName>,
  needs: Needs,
): (Unwanted & { entry: NarSummary }) | undefined {
  // One that cannot be read may be anybody's.
  if (entry.kind === "unreadable") return undefined;
  const { name, narHash } = entry;
  // A withdrawn recipe's NAR may have come back under another key.
  const isWithdrawn = entry.kind === "recipe" && entry.withdrawn;
  const isNeeded = (now: Needs): boolean =>
    isWithdrawn ? now.hasRecipe(name, narHash) : now.hasNar(narHash);
  if (isNeeded(needs)) return undefined;
  const unwanted = { entry, key: cache.nars.prefix + name, isNeeded };
  if (entry.kind === "alias" || !bases.has(name)) return unwanted;
  const why = needs.wasDeleted(narHash) ? "deleted" : "expired";
  return entry.withdrawn ? undefined : { ...unwanted, end: () => withdrawRecipe(cache, name, why) };
}
