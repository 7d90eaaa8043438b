import { mapConcurrently } from "../../codec/concurrency.ts";
import { isServed } from "../../contract/path-states.ts";
import { hasCode, messageOf, NarthexError } from "../../errors.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { fileOf, type NamedRecipe } from "../documents/recipe.ts";
import { ingestionOf, type PathRecord } from "../documents/record.ts";
import { sendErrands } from "../jobs/errands.ts";
import { updateReports } from "../paths/reports.ts";
import { type Chain, loadChain, readRecipe } from "./chain.ts";

// What is damaged answers as missing, the path and its NAR alike. Nix then uploads both again,
// and ingestion replaces whatever is corrupt.

/** Reads from a recipe and its bases, and records any damage that it meets. */
export async function* readWatched<T>(
  cache: Cache,
  named: NamedRecipe,
  read: (chain: Chain) => AsyncIterable<T>,
  known: readonly NamedRecipe[] = [],
): AsyncGenerator<T> {
  const bases = [...known];
  try {
    yield* read(await loadChain(cache, named, bases));
  } catch (error) {
    throw await judge(cache, [named, ...bases], error);
  }
}

/** The same for work that is no stream. */
export async function watchForDamage<T>(
  cache: Cache,
  named: NamedRecipe,
  work: (chain: Chain) => Promise<T>,
): Promise<T> {
  const bases: NamedRecipe[] = [];
  try {
    return await work(await loadChain(cache, named, bases));
  } catch (error) {
    throw await judge(cache, [named, ...bases], error);
  }
}

/** A reader that a repack and a sweep have both overtaken misses a pack, and yet nothing is lost. */
async function judge(cache: Cache, chain: Chain, error: unknown): Promise<unknown> {
  if (!hasCode(error, "damaged")) return error;
  const isCurrent = await mapConcurrently(
    chain,
    async ({ name, etag }) =>
      (await cache.store.bucket.head(cache.nars.prefix + name))?.etag === etag,
  );
  const [top] = chain;
  if (isCurrent.includes(false)) {
    const now = await readRecipe(cache, top.name);
    if (!now || now.recipe.damaged) return error;
    return new NarthexError("unavailable", `${top.name} has just been repacked; try again`, {
      cause: error,
    });
  }
  await setRecipeDamage(cache, top, error.message).catch((failure) =>
    cache.store.log("damage-unrecorded", { recipe: top.name, error: messageOf(failure) }),
  );
  return error;
}

/** Records what is wrong with a recipe, or that nothing is any more, unless it has changed since. */
export async function setRecipeDamage(
  cache: Cache,
  named: NamedRecipe,
  reason: string | undefined,
): Promise<void> {
  const { name, recipe } = named;
  const isDamaged = reason !== undefined;
  if (isDamaged === Boolean(recipe.damaged)) return;
  if (!(await cache.nars.swap(name, named, { ...recipe, damaged: isDamaged || undefined }))) return;
  if (reason !== undefined) {
    for (const each of new Set([name, fileOf(named).name]))
      await cache.store.listener?.narChanged(cache.id, each);
    await setPathDamaged(cache, recipe.writtenFor, reason, usesRecipe(name));
  }
  await sendErrands(cache.store, [{ type: "spread-damage", cache: cache.id, recipe: name }]);
}

export async function setPathDamaged(
  cache: Cache,
  hash: PathHash,
  reason: string,
  applies: (record: PathRecord) => boolean,
): Promise<void> {
  const status = { state: "damaged", reason, since: cache.store.clock.now() } as const;
  const changed = await cache.changePath(hash, (record) =>
    isServed(record.status.state) && applies(record)
      ? { ...record, status: { ...status, was: ingestionOf(record) } }
      : undefined,
  );
  if (!changed) return;
  cache.store.log("damaged", { cache: cache.name, path: changed.info.path, reason });
  await updateReports(cache, hash, changed);
}

export function usesRecipe(name: NarName): (record: PathRecord) => boolean {
  return (record) => ingestionOf(record)?.recipe === name;
}
