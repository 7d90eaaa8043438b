import { deleteAll } from "../../bucket/objects.ts";
import { mapConcurrently } from "../../codec/concurrency.ts";
import { type ShortHashes, ShortHashesBuilder } from "../../codec/short-hashes.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import type { Recipe } from "../documents/recipe.ts";
import { readRecipe } from "../nars/chain.ts";
import { endWithNotice } from "../safety/notices.ts";
import { type Need, needsSince } from "./needs.ts";

type Withdrawal = NonNullable<Recipe["withdrawn"]>;

/** An object that no path needed when they were last gone through. */
export interface Unwanted {
  readonly key: string;
  /** Any of these keeps it. */
  readonly unless: readonly Need[];
  /** For an object that may be written again with no path to tell of it. Then it stays. */
  readonly writtenAt?: number | undefined;
  /** The NAR file whose URL leads to it. */
  readonly file?: NarName | undefined;
  /** For a recipe that must stay for what leans on it. */
  readonly withdrawAs?: Withdrawal | undefined;
}

/** What keeps a staged file. */
export function needsOfUpload(key: string, file: NarName): Need[] {
  return [`upload ${key}`, `any-upload ${file}`, `url ${file}`];
}

/** Ends one notice's worth of objects, sparing those that have come to be needed since `seen`. */
export async function endUnwanted<T extends Unwanted>(
  cache: Cache,
  objects: readonly T[],
  seen: ShortHashes,
  grace?: number,
): Promise<T[]> {
  const { bucket, listener } = cache.store;
  const byKey = new Map(objects.map((object) => [object.key, object]));
  const objectsOf = (keys: readonly string[]): T[] => keys.flatMap((key) => byKey.get(key) ?? []);
  const confirm = async (): Promise<(key: string) => boolean> => {
    const found = new ShortHashesBuilder();
    for await (const need of needsSince(cache, seen, grace)) found.add(need);
    const needs = found.finish();
    const rewritten = await rewrittenAmong(cache, objects);
    return (key) => !rewritten.has(key) && !byKey.get(key)?.unless.some((need) => needs.has(need));
  };
  const end = async (keys: readonly string[]): Promise<void> => {
    await deleteAll(
      bucket,
      keys.filter((key) => !byKey.get(key)?.withdrawAs),
    );
    await mapConcurrently(objectsOf(keys), async ({ file, withdrawAs }) => {
      if (file && withdrawAs) await withdrawRecipe(cache, file, withdrawAs);
    });
  };
  const ended = objectsOf(await endWithNotice(cache, [...byKey.keys()], confirm, end));
  await mapConcurrently(
    listener ? new Set(ended.flatMap(({ file }) => file ?? [])) : [],
    async (file) => listener?.narChanged(cache.id, file),
  );
  return ended;
}

async function rewrittenAmong(
  { store }: Cache,
  objects: readonly Unwanted[],
): Promise<Set<string>> {
  const rewritten = await mapConcurrently(
    objects.filter(({ writtenAt }) => writtenAt !== undefined),
    async ({ key, writtenAt = 0 }) =>
      ((await store.bucket.head(key))?.writtenAt ?? 0) > writtenAt ? [key] : [],
  );
  return new Set(rewritten.flat());
}

async function withdrawRecipe(cache: Cache, name: NarName, withdrawn: Withdrawal): Promise<void> {
  for (let named = await readRecipe(cache, name); named; named = await readRecipe(cache, name)) {
    if (named.recipe.withdrawn === withdrawn) return;
    if (await cache.nars.swap(name, named, { ...named.recipe, withdrawn })) return;
  }
}
