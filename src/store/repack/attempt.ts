import { SECOND } from "../../codec/clock.ts";
import { NarthexError } from "../../errors.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import type { NamedRecipe, Rewriting } from "../documents/recipe.ts";
import type { Run } from "../jobs/collection-run.ts";
import type { RecipeSummary } from "../nars/catalog.ts";
import { readRecipe } from "../nars/chain.ts";
import { INGESTION_MEMORY, type Store } from "../store.ts";
import { switchStorage } from "./switch.ts";

/** Beyond this many failures a run stops repacking, since something general must be wrong. */
const MAX_FAILURES = 200;

const MEMORY_PATIENCE = 300 * SECOND;

/** Makes a recipe's new storage, or declines to. */
export type Rewrite = (old: NamedRecipe) => Promise<Rewriting | undefined>;

/** The recipe as it is now, or why it is as it was. */
export type Rewritten = NamedRecipe | "declined" | "failed";

export function isPassedOver(cache: Cache, run: Run, name: NarName): boolean {
  return run.passedOver.length >= MAX_FAILURES || run.passedOver.includes(cache.prefix + name);
}

/** Whatever goes wrong with one recipe leaves it as it was, for the next run to try again. */
export async function rewriteRecipe(
  cache: Cache,
  run: Run,
  { name, etag, narSize }: RecipeSummary,
  rewrite: Rewrite,
  relatives: readonly NarName[] = [],
): Promise<Rewritten> {
  if (isPassedOver(cache, run, name)) return "failed";
  const { store } = cache;
  const release = await awaitMemory(store, Math.min(4 * narSize, INGESTION_MEMORY));
  try {
    const old = await readRecipe(cache, name);
    if (old?.etag === etag) {
      const rewriting = await rewrite(old);
      const switched = rewriting ? await switchStorage(cache, run, old, rewriting) : "declined";
      if (switched) return switched;
    }
  } catch (error) {
    if (!(error instanceof NarthexError)) throw error;
    store.log("repack-failed", { cache: cache.name, recipe: name, error: error.message });
    run.repacked.failed++;
    // The fault may lie in a base, or in what was just written. A check of its own tells.
    const suspects = error.code === "damaged" ? [name, ...relatives] : [];
    await store.enqueue(suspects.map((recipe) => ({ type: "recheck", cache: cache.id, recipe })));
  } finally {
    release();
  }
  passOver(cache, run, name);
  return "failed";
}

export function passOver(cache: Cache, run: Run, name: NarName): void {
  if (!isPassedOver(cache, run, name)) run.passedOver.push(cache.prefix + name);
}

/** An ingestion in this isolate may have it. */
async function awaitMemory({ memory }: Store, bytes: number): Promise<() => void> {
  const release = await memory.ingestion.awaitTurn(bytes, MEMORY_PATIENCE);
  if (release) return release;
  throw new NarthexError("unavailable", "this isolate has no memory to spare for repacking");
}
