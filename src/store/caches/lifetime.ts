import { audit } from "../audit/log.ts";
import { openCache } from "../cache.ts";
import type { Store } from "../store.ts";
import { heirsOf } from "./heirs.ts";
import { CacheRegistry } from "./registry.ts";

/** One that others inherit from stays, and `narthex status --check` tells of it. */
export async function destroyExpiredCaches(store: Store): Promise<void> {
  const now = store.clock.now();
  const registry = new CacheRegistry(store.bucket);
  for (const { id, name, expiresAt = Number.POSITIVE_INFINITY } of store.settings.caches) {
    if (now < expiresAt || (await heirsOf(openCache(store, id))).length > 0) continue;
    const entry = (await registry.read()).find((each) => each.id === id);
    if (!entry) continue;
    await registry.destroy(entry, now);
    const by = { kind: "server", name: "expires_at" } as const;
    await audit(store, { by, action: "cache destroy", cache: id, subject: name });
  }
}
