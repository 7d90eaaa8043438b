import { hashPart, type PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { heirsOf } from "../caches/heirs.ts";
import { isInForce, pathPins, presentTargets } from "./pin.ts";

export interface PinnedPaths {
  /** With the pin's name, as a message would give it. */
  readonly pinned: ReadonlyMap<PathHash, string>;
  /** It may be meant to keep any path. */
  readonly unreadablePin: string | undefined;
}

/** The cache's own pins, and what those of its heirs need of it. */
export async function readPins(cache: Cache): Promise<PinnedPaths> {
  const pinned = new Map<PathHash, string>();
  let unreadablePin: string | undefined;
  for (const owner of [...(await heirsOf(cache)), cache]) {
    for await (const { name, value } of pathPins(owner.doubleChecked()).scanToHeal()) {
      const label = owner === cache ? `"${name}"` : `"${name}" in the cache ${owner.name}`;
      if (!value) unreadablePin = label;
      if (!value || !isInForce(value, cache.store.clock.now())) continue;
      const hashes = owner === cache ? presentTargets(value).map(hashPart) : value.inherited;
      for (const hash of hashes ?? []) pinned.set(hash, label);
    }
  }
  return { pinned, unreadablePin };
}
