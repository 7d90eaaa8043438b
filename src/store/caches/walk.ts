import type { Cache } from "../cache.ts";
import type { Cursor } from "../jobs/cursor.ts";
import type { Store } from "../store.ts";
import { checkedCaches } from "./checked.ts";

/**
 * Drives `visit` over each cache in turn. It yields each name that it has finished with.
 * Returns where to go on from, or nothing at the end.
 */
export async function walkCaches(
  store: Store,
  from: Cursor | undefined,
  isSpent: () => boolean,
  visit: (cache: Cache, after: string | undefined) => AsyncIterable<string>,
): Promise<Cursor | undefined> {
  for (const cache of await checkedCaches(store)) {
    // They come in the order of their folders.
    if (from && `${cache.id}/` < `${from.cache}/`) continue;
    for await (const after of visit(cache, cache.id === from?.cache ? from.after : undefined)) {
      if (isSpent()) return { cache: cache.id, after };
    }
  }
  return undefined;
}
