import { nameIn } from "../store/documents/cache-ids.ts";
import type { CacheConfig } from "./cache.ts";

/** A path that a cache lacks costs a read for each. */
const MAX_ANCESTORS = 3;

/** Why a cache cannot inherit as it is set to, among all these. */
export function obstacleToInheriting(
  heir: CacheConfig,
  all: readonly CacheConfig[],
): string | undefined {
  if (!heir.parentId) return undefined;
  const parentOf = ({ parentId }: CacheConfig): CacheConfig | undefined =>
    all.find(({ id }) => id === parentId);
  const parent = parentOf(heir);
  if (!parent)
    return `${heir.name} inherits from ${nameIn(heir.parentId)}, and there is no such cache`;
  const link = `${heir.name} inherits from ${parent.name}`;
  if (parent.isPrivate && !heir.isPrivate)
    return `${link}, so a public ${heir.name} would let anyone read the private ${parent.name}`;
  if (parent.requiresCertificate && !heir.requiresCertificate)
    return `${link}, so it must need a client certificate as that does`;
  if (parent.storeDir !== heir.storeDir) return `${link}, which has another store_dir`;
  let ancestor: CacheConfig | undefined = parent;
  for (let count = 1; ancestor; count++, ancestor = parentOf(ancestor)) {
    if (ancestor.id === heir.id) return `${link}, and so from itself`;
    if (count > MAX_ANCESTORS) return `${link}, and so from more than ${MAX_ANCESTORS} caches`;
  }
  return undefined;
}

/** A deployment can put an obstacle in a managed cache's way. Then it inherits nothing, and says so. */
export function withParent(heir: CacheConfig, all: readonly CacheConfig[]): CacheConfig {
  const obstacle = obstacleToInheriting(heir, all);
  if (obstacle)
    return { ...heir, warnings: [...(heir.warnings ?? []), `inherit is off: ${obstacle}`] };
  const found = all.find(({ id }) => id === heir.parentId);
  if (!found) return heir;
  const parent = found.parent ? found : withParent(found, all);
  const own = heir.upstreams ?? [];
  // Mirroring is for the parent to do.
  const further = (parent.upstreams ?? [])
    .filter(({ url }) => !own.some((each) => each.url.href === url.href))
    .map((upstream) => ({ ...upstream, mode: "redirect" as const }));
  return { ...heir, parent, upstreams: [...own, ...further] };
}
