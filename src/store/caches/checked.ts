import { hasObjects } from "../../bucket/objects.ts";
import { mapConcurrently, toArray } from "../../codec/concurrency.ts";
import type { CacheId } from "../../contract/values.ts";
import { hasCode, NarthexError } from "../../errors.ts";
import { CACHES_PREFIX, type Cache, cachesInBucket, openCache } from "../cache.ts";
import { narCatalog } from "../nars/catalog.ts";
import { readStats } from "../status/sizes.ts";
import type { Store } from "../store.ts";
import { CacheRegistry } from "./registry.ts";

/**
 * The caches in the bucket, for work that must miss nothing: their listings are double-checked.
 * Throws if the bucket's folders lack a cache that is known otherwise, and holds something.
 */
export async function checkedCaches(store: Store): Promise<Cache[]> {
  const list = async (): Promise<Cache[]> =>
    (await toArray(cachesInBucket(store))).map((cache) => cache.doubleChecked());
  const lacks = (caches: Cache[], id: CacheId): boolean => !caches.some((each) => each.id === id);

  const listed = await list();
  const unlisted = [...(await knownOtherwise(store))].filter(([id]) => lacks(listed, id));
  const isInUse = await mapConcurrently(unlisted, ([id]) => holdsAnything(openCache(store, id)));
  const missed = unlisted.filter((_, index) => isInUse[index]);
  if (missed.length === 0) return listed;

  // Its first push may have come just after the listing.
  const again = await list();
  const [id, source] = missed.find(([id]) => lacks(again, id)) ?? [];
  if (id === undefined) return again;
  throw new NarthexError(
    "unavailable",
    `the store's listing of ${CACHES_PREFIX} leaves out the cache ${id}, which holds data and is ` +
      `known from ${source}; no content is freed until the store lists it`,
  );
}

async function knownOtherwise(store: Store): Promise<Map<CacheId, string>> {
  // A registry that cannot be read is reported by its own caches.
  const registered = await new CacheRegistry(store.bucket)
    .read()
    .catch((error) => (hasCode(error, "damaged") ? [] : Promise.reject(error)));
  const sources = {
    "its keys": await idsInKeys(store),
    "the last collection": Object.keys((await readStats(store)).caches),
    "the configuration": store.settings.caches.map(({ id }) => id),
    "the registry": registered.map(({ id }) => id),
  };
  return new Map(
    Object.entries(sources).flatMap(([source, ids]) => ids.map((id) => [id as CacheId, source])),
  );
}

/** Leaps from one folder's first key to the next's. Some stores miss folders this way. */
async function idsInKeys({ bucket }: Store): Promise<string[]> {
  const ids: string[] = [];
  for (let after = CACHES_PREFIX; ; ) {
    const { objects } = await bucket.list({ prefix: CACHES_PREFIX.slice(0, -1), after, limit: 1 });
    const id = objects[0]?.key.split("/")[1];
    if (id === undefined || ids.includes(id)) return ids;
    ids.push(id);
    // Every folder of a cache sorts before "~".
    after = `${CACHES_PREFIX}${id}/~`;
  }
}

async function holdsAnything(cache: Cache): Promise<boolean> {
  return (
    (await narCatalog(cache).isStored()) || hasObjects(cache.doubleChecked().bucket, cache.prefix)
  );
}
