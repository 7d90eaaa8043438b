import { sumOf } from "../../codec/quantities.ts";
import { crc32 } from "../../codec/zstd-frame.ts";
import { NarthexError } from "../../errors.ts";
import { Hasher } from "../../nix/hash.ts";
import { makeNarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import {
  asRecipe,
  extentsOf,
  type Former,
  fileOf,
  isLoose,
  isPacked,
  type NamedRecipe,
  type PackedPiece,
  type Recipe,
  stillRead,
} from "../documents/recipe.ts";
import { cutoffOf, type Run } from "../jobs/collection-run.ts";
import { putAlias } from "../nars/aliases.ts";
import { loadChain } from "../nars/chain.ts";
import { checkContent, checkStructure } from "../nars/check.ts";
import { encodeForServing, reproduces, SERVING_ENCODER } from "../nars/read-file.ts";
import type { NarStorage } from "../nars/write-whole.ts";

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
  storage: NarStorage & Partial<Recipe>,
): Promise<NamedRecipe | undefined> {
  const recipe = await checked(
    cache,
    { ...old, recipe: withStorage(cache, run, old, storage) },
    !old.recipe.base,
  );
  const file = fileOf({ ...old, recipe });
  if (file.name !== fileOf(old).name && !recipe.withdrawn) await putAlias(cache, file, old);
  return asRecipe(old.name, await cache.nars.swap(old.name, old, recipe));
}

export function withStorage(
  cache: Cache,
  run: Run,
  old: NamedRecipe,
  storage: NarStorage & Partial<Recipe>,
): Recipe {
  const {
    kind,
    narHash,
    narSize,
    root,
    profile,
    largeFiles,
    indexSize,
    withdrawn,
    writtenFor,
    writtenAt,
  } = old.recipe;
  const former = [
    ...stillRead(old.recipe.former, cutoffOf(run, cache.store.settings.grace)),
    formerOf(old, run),
  ];
  const lasting = {
    kind,
    narHash,
    narSize,
    root,
    profile,
    largeFiles,
    indexSize,
    withdrawn,
    writtenFor,
    writtenAt,
  };
  return { ...lasting, ...storage, former };
}

/** The pass that checks a delta also learns its file, unless that is known. */
async function checked(cache: Cache, named: NamedRecipe, wasWhole: boolean): Promise<Recipe> {
  const { store } = cache;
  const { recipe } = named;
  const chain = await loadChain(cache, named);
  if (chain.slice(1).some(({ name }) => name === named.name))
    throw new NarthexError("conflict", `${named.name} would lean on itself`);
  await checkStructure(store, chain);
  if (reproduces(chain)) {
    await checkContent(store, chain);
    return recipe;
  }
  const [, base, deeper] = chain;
  const passable = sumOf(recipe.pieces, (piece) =>
    isPacked(piece) && piece.delta ? 0 : piece.size,
  );
  const passesOn = base && !deeper && wasWhole && passable >= LEAST_PASSED_ON * recipe.narSize;
  const file = new Hasher();
  const pieces: PackedPiece[] = [];
  await checkContent(store, chain, (plain, stored) => {
    const frame = (passesOn && stored) || encodeForServing(plain);
    file.update(frame);
    pieces.push({
      ...(recipe.pieces[pieces.length] as PackedPiece),
      served: { size: frame.length, crc32: crc32(frame) },
    });
  });
  const baseFile = passesOn ? fileOf(base).name : undefined;
  return {
    ...recipe,
    pieces,
    baseFile,
    file: makeNarName(file.finish(), "zstd"),
    encoder: SERVING_ENCODER,
  };
}

function formerOf(old: NamedRecipe, run: Run): Former {
  const { recipe } = old;
  const { pack, base, packSizes = {} } = recipe;
  const packs = Object.keys(packSizes);
  const isOnePack =
    pack &&
    !base &&
    packs.length === 1 &&
    packSizes[pack] === sumOf(extentsOf(recipe), ({ storedSize }) => storedSize);
  const { name, size } = fileOf(old);
  return {
    since: run.startedAt,
    packs,
    base,
    wasLoose: isLoose(recipe) || undefined,
    file: isOnePack ? { name, pack, size } : undefined,
  };
}

export function storageOf(recipe: Recipe): NarStorage {
  const { pieces, directories, tree, inline, pack, packSizes, unsharedSize } = recipe;
  const { base, file, baseFile, encoder, wholeSize } = recipe;
  return {
    ...{ pieces, directories, tree, inline, pack, packSizes, unsharedSize },
    ...{ base, file, baseFile, encoder, wholeSize },
  };
}
