import { damaged } from "../../errors.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import type { NamedRecipe } from "../documents/recipe.ts";
import { asRecipe } from "../documents/recipe.ts";
import { baseOf } from "../documents/storage.ts";

/** A recipe, its base, and so on down to a whole one. */
export type Chain = readonly [NamedRecipe, ...NamedRecipe[]];

/** Repacking keeps chains to three. Reading one while it is being repacked can meet a few more. */
const MAX_LINKS = 8;

/** Damaged and withdrawn ones too. Nothing if it is missing, or cannot be read. */
export async function readRecipe(cache: Cache, name: NarName): Promise<NamedRecipe | undefined> {
  return asRecipe(name, await cache.nars.readToHeal(name));
}

export async function requireRecipe(cache: Cache, name: NarName): Promise<NamedRecipe> {
  const named = await readRecipe(cache, name);
  if (!named) throw damaged(`the recipe ${name} is missing or unreadable`);
  return named;
}

/** It goes on from the bases in `links`, and adds to them, so a caller that meets damage has them. */
export async function loadChain(
  cache: Cache,
  top: NamedRecipe,
  links: NamedRecipe[] = [],
): Promise<Chain> {
  const next = (): NarName | undefined => baseOf((links.at(-1) ?? top).recipe.storage);
  for (let base = next(); base; base = next()) {
    if (links.length === MAX_LINKS) throw damaged(`the bases of ${top.name} never end`);
    links.push(await requireRecipe(cache, base));
  }
  return [top, ...links];
}
