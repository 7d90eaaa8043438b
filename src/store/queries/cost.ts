import { equalHashes } from "../../nix/hash.ts";
import type { StorePath } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { ownSizeOf, type Recipe } from "../documents/recipe.ts";
import type { PathRecord } from "../documents/record.ts";
import { baseOf } from "../documents/storage.ts";
import { summariseRecipe } from "../nars/catalog.ts";
import { readRecipe } from "../nars/chain.ts";
import { findPath } from "../paths/lookup.ts";

/** What a path takes in the bucket. */
export interface PathCost {
  readonly form: "whole" | "delta";
  /** Its recipe, and its pack or all its loose chunks. Nothing if another path brought the same NAR first. */
  readonly ownSize: number;
  /** The same if it read nothing from other NARs' packs, which may be other caches'. */
  readonly unsharedSize: number;
  /** The path that it is a delta against, while the cache has that. */
  readonly base: StorePath | undefined;
  /** The path that brought the very same NAR first, while the cache has that. */
  readonly twin: StorePath | undefined;
}

/** Nothing for a path that is not ingested, or whose recipe is lost. */
export async function costOf(cache: Cache, record: PathRecord): Promise<PathCost | undefined> {
  const { status, info } = record;
  const own = status.state === "ingested" && (await readRecipe(cache, status.recipe));
  if (!own) return undefined;
  const { recipe } = own;
  const pathOf = async (of: Recipe | undefined): Promise<StorePath | undefined> => {
    const other = of && (await findPath(cache, of.writtenFor))?.info;
    return other && equalHashes(other.narHash, of.narHash) && other.path !== info.path
      ? other.path
      : undefined;
  };
  const baseName = baseOf(recipe.storage);
  const [twin, base] = await Promise.all([
    pathOf(recipe),
    baseName && readRecipe(cache, baseName).then((named) => pathOf(named?.recipe)),
  ]);
  const { bucketSize } = summariseRecipe(own);
  return {
    form: baseName ? "delta" : "whole",
    ownSize: twin ? 0 : ownSizeOf(own),
    unsharedSize: twin ? 0 : bucketSize - (recipe.indexSize ?? 0),
    base,
    twin,
  };
}
