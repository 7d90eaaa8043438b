import { hasCode } from "../../errors.ts";
import type { StorePath } from "../../nix/store-path.ts";
import { hashPart, type PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { heirsOf } from "../caches/heirs.ts";
import { lackedBy } from "../queries/closure.ts";
import { isInForce, pathPins, presentTargets } from "./pin.ts";

export interface PinnedPaths {
  /** With the pin's name, as a message would give it. */
  readonly pinned: ReadonlyMap<PathHash, string>;
  /** It may be meant to keep any path. */
  readonly unreadablePin: string | undefined;
}

/** The cache's own pins, and what those of its heirs need of it. */
export async function readPins(
  cache: Cache,
  { despiteHeirs }: { despiteHeirs?: boolean | undefined } = {},
): Promise<PinnedPaths> {
  const pinned = new Map<PathHash, string>();
  let unreadablePin: string | undefined;
  for (const lineage of despiteHeirs ? [] : await heirsOf(cache)) {
    const [heir] = lineage;
    const { targets, unreadable } = await targetsIn(heir);
    const label = `${[...new Set(targets.values())].slice(0, 5).join(" or ")} in the cache ${heir.name}`;
    try {
      let exits = [...targets.keys()];
      for (const each of lineage) exits = await lackedBy(each, exits);
      for (const path of exits) pinned.set(hashPart(path), label);
    } catch (error) {
      if (!hasCode(error, "too-large")) throw error;
      unreadablePin = label;
    }
    if (unreadable) unreadablePin = `${unreadable} in the cache ${heir.name}`;
  }
  const { targets, unreadable = unreadablePin } = await targetsIn(cache);
  for (const [target, name] of targets) pinned.set(hashPart(target), name);
  return { pinned, unreadablePin: unreadable };
}

async function targetsIn(
  owner: Cache,
): Promise<{ targets: Map<StorePath, string>; unreadable: string | undefined }> {
  const targets = new Map<StorePath, string>();
  let unreadable: string | undefined;
  for await (const { name, value } of pathPins(owner.doubleChecked()).scanToHeal()) {
    if (!value) unreadable = `"${name}"`;
    else if (isInForce(value, owner.store.clock.now()))
      for (const target of presentTargets(value)) targets.set(target, `"${name}"`);
  }
  return { targets, unreadable };
}
