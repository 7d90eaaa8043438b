import { loadHashes } from "../../bucket/piles.ts";
import { isHeld } from "../../contract/path-states.ts";
import { NarthexError } from "../../errors.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import { walkCaches } from "../caches/walk.ts";
import type { Step } from "../jobs/collection-run.ts";
import { readRecipe } from "../nars/chain.ts";
import { pathCatalog } from "../paths/catalog.ts";
import type { Store } from "../store.ts";
import { arrivalsIn, markedNars } from "./marking.ts";

/** A fault that has hidden more recipes than this has hidden one of these too. */
const MAX_SUSPECTS = 1000;

/**
 * Marking finds recipes by listing them. This finds them through the paths, and ends the run if
 * the sweep would not know of one. Returns whether it got to the end.
 */
export async function checkMarks(store: Store, step: Step): Promise<boolean> {
  const { run, isSpent } = step;
  // It leaves unmarked what a real run would have removed, while those paths are still there.
  if (run.dryRun || !run.notesMarked) return true;
  run.cursor = await walkCaches(store, run.cursor, isSpent, async function* (cache, isChecked) {
    if (isChecked) return;
    await checkCache(cache, step);
    yield "checked";
  });
  return !run.cursor;
}

async function checkCache(cache: Cache, step: Step): Promise<void> {
  const marked = await loadHashes(markedNars(cache, step));
  const suspects = new Map<NarName, string>();
  for await (const { path, state, recipe } of pathCatalog(cache).recall()) {
    if (!recipe || !isHeld(state) || marked.has(recipe)) continue;
    // One that is lost is damage, and holds nothing.
    if (await readRecipe(cache, recipe)) suspects.set(recipe, path);
    if (suspects.size === MAX_SUSPECTS) break;
  }
  if (suspects.size === 0) return;

  for await (const { name } of arrivalsIn(cache, step)) suspects.delete(name);
  for (const [recipe, path] of suspects) {
    throw new NarthexError(
      "misconfigured",
      `the store's listing of ${cache.nars.prefix} leaves out ${recipe}, which exists and holds ` +
        `${path}; no content is freed until the store lists it`,
    );
  }
}
