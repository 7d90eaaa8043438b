import type { StoredObject } from "../../bucket/bucket.ts";
import type { PatchWish } from "../../contract/patch-wish.ts";
import type { Cache } from "../cache.ts";
import type { Pair } from "./encode.ts";
import { findPairs } from "./encode.ts";
import { keptPrefix } from "./kept.ts";

export type FoundPatch =
  | { readonly state: "kept"; readonly pair: Pair; readonly object: StoredObject }
  | { readonly state: "unmade"; readonly pair: Pair }
  /** The cache lacks the path or its bases, or has found that a patch would save too little. */
  | { readonly state: "none" };

/** A kept patch from any of the bases comes before a better base's that is not made yet. */
export async function findPatch(cache: Cache, wish: PatchWish): Promise<FoundPatch> {
  let unmade: Pair | undefined;
  for (const pair of await findPairs(cache, wish)) {
    const object = await cache.store.bucket.get(keptPrefix(cache) + pair.name);
    if (object && object.size > 0) return { state: "kept", pair, object };
    if (object) await object.discard();
    else unmade ??= pair;
  }
  return unmade ? { state: "unmade", pair: unmade } : { state: "none" };
}
