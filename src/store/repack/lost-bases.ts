import type { NarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import type { NamedRecipe, Rewriting } from "../documents/recipe.ts";
import { asRecipe } from "../documents/recipe.ts";
import { allPiecesOf, digestOfPiece } from "../documents/storage.ts";
import type { Run } from "../jobs/collection-run.ts";
import type { RecipeSummary } from "../nars/catalog.ts";
import { readRecipe, requireRecipe } from "../nars/chain.ts";
import { withStorage } from "./switch.ts";

// What becomes of a delta whose base is lost, and of a deleted base that only such deltas lean on.

/** A delta's storage on another recipe that has all the pieces it needs: its base, under a new key. */
export async function onTwinOfBase(
  cache: Cache,
  { recipe: { storage } }: NamedRecipe,
  candidates: readonly NarName[],
): Promise<Rewriting | undefined> {
  if (storage.form !== "delta") return undefined;
  const needed = allPiecesOf(storage).flatMap(({ digest, stored, delta }) =>
    stored ? (delta?.against ?? []) : [digest],
  );
  for (const base of candidates) {
    const held = new Set(
      allPiecesOf((await requireRecipe(cache, base)).recipe.storage).map(digestOfPiece),
    );
    if (needed.every((digest) => held.has(digest))) return { storage: { ...storage, base } };
  }
  return undefined;
}

/** Lets a deleted recipe's bytes go. Its key stays, for a push of the same NAR to heal its deltas. */
export async function emptyDeleted(
  cache: Cache,
  run: Run,
  { name, etag }: RecipeSummary,
): Promise<NamedRecipe | undefined> {
  const old = await readRecipe(cache, name);
  if (old?.etag !== etag) return undefined;
  const recipe = {
    ...withStorage(cache, run, old, { storage: { form: "whole", pieces: [] } }),
    damaged: true,
  };
  return asRecipe(name, await cache.nars.swap(name, old, recipe));
}
