import type { Cache } from "../cache.ts";
import { openCache } from "../cache.ts";
import { CacheRegistry } from "./registry.ts";

/** The caches that inherit from this one, directly or not, as of now. */
export async function heirsOf({ store, id }: Cache): Promise<Cache[]> {
  const registered = await new CacheRegistry(store.bucket).read();
  const parents = new Map([
    ...store.settings.caches.map((each) => [each.id, each.parentId] as const),
    ...registered.map((each) => [each.id, each.parent] as const),
  ]);
  const family = new Set([id]);
  for (const member of family)
    for (const [heir, parent] of parents) if (parent === member) family.add(heir);
  return [...family].slice(1).map((heir) => openCache(store, heir));
}
