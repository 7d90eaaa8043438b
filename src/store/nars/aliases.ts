import type { Compression } from "../../codec/compression/names.ts";
import { NarthexError } from "../../errors.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import type { Alias, Recipe } from "../documents/recipe.ts";

const MAX_ATTEMPTS = 5;

/** Makes a file's name lead to a recipe. A name that is some recipe's key is left as it is. */
export async function putAlias(
  cache: Cache,
  { name, compression }: { readonly name: NarName; readonly compression: Compression },
  target: { readonly name: NarName; readonly recipe: Pick<Recipe, "narHash"> },
): Promise<void> {
  const alias: Alias = {
    kind: "alias",
    narHash: target.recipe.narHash,
    recipe: target.name,
    compression,
  };
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const stored = await cache.nars.readToHeal(name);
    if (stored?.value?.kind === "recipe" || stored?.value?.recipe === target.name) return;
    if (await cache.nars.swap(name, stored, alias)) return;
  }
  throw new NarthexError("unavailable", `the alias ${name} keeps changing`);
}
