import { mapConcurrently } from "../../codec/concurrency.ts";
import { isHeld } from "../../contract/path-states.ts";
import { hasCode } from "../../errors.ts";
import type { StorePath } from "../../nix/store-path.ts";
import { hashPart } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { lackedBy } from "../queries/closure.ts";
import { revive } from "../safety/flags.ts";
import { isServedElsewhere } from "../upstream/upstreams.ts";
import type { Pin } from "./pin.ts";
import { presentTargets } from "./pin.ts";

/** Beyond so many, a path that the cache lacks is taken to be upstream. */
const MAX_ASKED = 2000;

/** Clears their flags, here or in the ancestor that has them. Returns those that none has. */
export async function reviveAll(cache: Cache, paths: readonly StorePath[]): Promise<StorePath[]> {
  const isKept = await mapConcurrently(paths, async (path) => {
    for (const each of [cache, ...cache.ancestors]) {
      const record = await revive(each, hashPart(path));
      if (record && isHeld(record.status.state)) return true;
    }
    return false;
  });
  return paths.filter((_, index) => !isKept[index]);
}

/**
 * An ancestor's deleter follows the pin's closure for itself, once it has set its flags. So the pin,
 * which is written down by now, clears them. Returns what the target's closure lacks, or null if it
 * is too large to tell.
 */
export async function secureClosure(
  cache: Cache,
  pin: Pin<StorePath>,
): Promise<StorePath[] | null> {
  try {
    const outside = await exitsOf(cache, [pin.target]);
    if (cache.parent) {
      const earlier = await exitsOf(cache, presentTargets(pin).slice(1));
      await reviveAll(cache, [...new Set([...outside, ...earlier])]);
    }
    const asked =
      cache.parent || cache.settings.upstreams?.length ? outside.slice(0, MAX_ASKED) : outside;
    const isServed = await mapConcurrently(asked, (path) =>
      isServedElsewhere(cache, hashPart(path)),
    );
    return asked.filter((_, index) => !isServed[index]);
  } catch (error) {
    if (hasCode(error, "too-large")) return null;
    throw error;
  }
}

/** The paths at which these closures leave the cache, and then each of its ancestors. */
async function exitsOf(cache: Cache, targets: readonly StorePath[]): Promise<StorePath[]> {
  const exits = await lackedBy(cache, targets);
  const { parent } = cache;
  return parent ? [...new Set([...exits, ...(await exitsOf(parent, exits))])] : exits;
}
