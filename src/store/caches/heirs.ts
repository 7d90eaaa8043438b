import type { CacheId } from "../../contract/values.ts";
import type { Cache } from "../cache.ts";
import { openCache } from "../cache.ts";
import { CacheRegistry } from "./registry.ts";

/** The caches that inherit from this one, as of now. Each comes with those that lie between the two. */
export async function heirsOf({ store, id }: Cache): Promise<[Cache, ...Cache[]][]> {
  const registered = await new CacheRegistry(store.bucket).read();
  const parents = new Map([
    ...store.settings.caches.map((each) => [each.id, each.parentId] as const),
    ...registered.map((each) => [each.id, each.parent] as const),
  ]);
  const lineages = new Map<CacheId, Cache[]>([[id, []]]);
  for (const [member, between] of lineages) {
    for (const [heir, parent] of parents)
      if (parent === member && !lineages.has(heir))
        lineages.set(heir, [openCache(store, heir), ...between]);
  }
  return [...lineages.values()].slice(1) as [Cache, ...Cache[]][];
}
