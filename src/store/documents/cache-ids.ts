import { randomId } from "../../codec/bytes.ts";
import type { CacheId, CacheName } from "../../contract/values.ts";

/** No name has it, so a managed cache never gets the folder of a configured one. */
const SEPARATOR = ".";

export function configuredId(name: CacheName): CacheId {
  return name as string as CacheId;
}

/** New each time, so that a name that is used again inherits no paths, edge copies or key. */
export function newManagedId(name: CacheName): CacheId {
  return `${name}${SEPARATOR}${randomId().slice(0, 12)}` as CacheId;
}

export function isManaged(id: CacheId): boolean {
  return id.includes(SEPARATOR);
}

export function nameIn(id: CacheId): CacheName {
  return id.split(SEPARATOR)[0] as CacheName;
}
