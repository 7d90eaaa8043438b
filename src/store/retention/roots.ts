import { hashPart, type PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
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
