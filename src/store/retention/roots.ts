import { hashPart, type PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { splitClaimName } from "../uploads/claim.ts";
import { isInForce, type PinName, pathPins, presentTargets } from "./pin.ts";

export interface PinnedPaths {
  readonly pinned: ReadonlyMap<PathHash, PinName>;
  /** It may be meant to keep any path. */
  readonly unreadablePin: PinName | undefined;
}

export async function readPins(cache: Cache): Promise<PinnedPaths> {
  const pinned = new Map<PathHash, PinName>();
  let unreadablePin: PinName | undefined;
  for await (const { name, value } of pathPins(cache.doubleChecked()).scanToHeal()) {
    if (!value) unreadablePin = name;
    else if (isInForce(value, cache.store.clock.now()))
      for (const target of presentTargets(value)) pinned.set(hashPart(target), name);
  }
  return { pinned, unreadablePin };
}

/** Of the paths that matter, those that pushes without a record refer to. Read the records after this. */
export async function awaitedPaths(
  cache: Cache,
  matters: (hash: PathHash) => boolean,
): Promise<Set<PathHash>> {
  const awaited = new Set<PathHash>();
  for await (const { name, value } of cache.doubleChecked().claims.scan()) {
    const references = value.references.filter((hash) => matters(hash) && !awaited.has(hash));
    const { path, claim } = splitClaimName(name);
    if (references.length === 0 || (await cache.paths.readToHeal(path))?.value?.claim === claim)
      continue;
    for (const hash of references) awaited.add(hash);
  }
  return awaited;
}
