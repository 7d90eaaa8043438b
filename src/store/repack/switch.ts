import { sumOf } from "../../codec/quantities.ts";
import { crc32 } from "../../codec/zstd-frame.ts";
import { NarthexError } from "../../errors.ts";
import { Hasher } from "../../nix/hash.ts";
import { makeNarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import type { Rewriting } from "../documents/recipe.ts";
import {
  asRecipe,
  type Former,
  fileOf,
  type NamedRecipe,
  type Recipe,
  stillRead,
} from "../documents/recipe.ts";
import type { PackedPiece } from "../documents/storage.ts";
import { baseOf, extentsOf, packsOf } from "../documents/storage.ts";
import { cutoffOf, type Run } from "../jobs/collection-run.ts";
import { putAlias } from "../nars/aliases.ts";
import { loadChain } from "../nars/chain.ts";
import { checkContent, checkStructure } from "../nars/check.ts";
import { encodeForServing, reproduces, SERVING_ENCODER } from "../nars/read-file.ts";

/** Passing frames on costs one more change of file later, which less than this does not repay. */
const LEAST_PASSED_ON = 1 / 5;

/**
 * Points a recipe at other storage, once that is seen to decode to the NarHash. What it read until
 * now is noted, and so stays for a grace period. Returns nothing if the recipe has changed meanwhile.
 */
export async function switchStorage(
  cache: Cache,
  run: Run,
  old: NamedRecipe,
  rewriting: Rewriting,
): Promise<NamedRecipe | undefined> {
  const recipe = await checked(
    cache,
    { ...old, recipe: withStorage(cache, run, old, rewriting) },
    old.recipe.storage.form !== "delta",
  );
  const file = fileOf({ ...old, recipe });
  if (file.name !== fileOf(old).name && !recipe.withdrawn) await putAlias(cache, file, old);
  return asRecipe(old.name, await cache.nars.swap(old.name, old, recipe));
}

export function withStorage(
  cache: Cache,
  run: Run,
  old: NamedRecipe,
  rewriting: Rewriting,
): Recipe {
  const former = [
    ...stillRead(old.recipe.former, cutoffOf(run, cache.store.settings.grace)),
    formerOf(old, run),
  ];
  return { ...old.recipe, ...rewriting, former, damaged: undefined };
}

/** The pass that checks a delta also learns its file, unless that is known. */
async function checked(cache: Cache, named: NamedRecipe, wasWhole: boolean): Promise<Recipe> {
  const { store } = cache;
  const { recipe } = named;
  const chain = await loadChain(cache, named);
  if (chain.slice(1).some(({ name }) => name === named.name))
    throw new NarthexError("conflict", `${named.name} would lean on itself`);
  await checkStructure(store, chain);
  const { storage } = recipe;
  if (storage.form !== "delta" || reproduces(chain)) {
    await checkContent(store, chain);
    return recipe;
  }
  const [, base, deeper] = chain;
  const passable = sumOf(storage.pieces, ({ delta, size }) => (delta ? 0 : size));
  const passesOn = base && !deeper && wasWhole && passable >= LEAST_PASSED_ON * recipe.narSize;
  const file = new Hasher();
  const pieces: PackedPiece[] = [];
  await checkContent(store, chain, (plain, stored) => {
    const frame = (passesOn && stored) || encodeForServing(plain);
    file.update(frame);
    pieces.push({
      ...(storage.pieces[pieces.length] as PackedPiece),
      served: { size: frame.length, crc32: crc32(frame) },
    });
  });
  const baseFile = passesOn ? fileOf(base).name : undefined;
  const served = {
    pieces,
    baseFile,
    file: makeNarName(file.finish(), "zstd"),
    encoder: SERVING_ENCODER,
  };
  return { ...recipe, storage: { ...storage, ...served } };
}

function formerOf(old: NamedRecipe, run: Run): Former {
  const { storage } = old.recipe;
  const { pack, packSizes = {} } = packsOf(storage);
  const packs = Object.keys(packSizes);
  const isOnePack =
    pack &&
    storage.form === "whole" &&
    packs.length === 1 &&
    packSizes[pack] === sumOf(extentsOf(storage), ({ storedSize }) => storedSize);
  const { name, size } = fileOf(old);
  return {
    since: run.startedAt,
    packs,
    base: baseOf(storage),
    wasLoose: storage.form === "loose" || undefined,
    file: isOnePack ? { name, pack, size } : undefined,
  };
}
