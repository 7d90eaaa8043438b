import { mapConcurrently } from "../../codec/concurrency.ts";
import { isHeld } from "../../contract/path-states.ts";
import { notFound } from "../../errors.ts";
import { hashPart, type PathHash, type StorePath } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { patchAheadOfPin } from "../patches/orders.ts";
import { findPath } from "../paths/lookup.ts";
import { revive } from "../safety/flags.ts";
import { keptTargets, movePin, type Pin, type PinName, pathPins } from "./pin.ts";

export interface PinOptions {
  /** How many of its last distinct targets the pin keeps. By default, as many as before. */
  readonly keep?: number | undefined;
  /** Whether the pin may come to expire sooner, or to keep fewer targets. */
  readonly mayShorten?: boolean;
}

/** Keeps a path and its closure from retention and deletion. */
export async function pinPath(
  cache: Cache,
  name: PinName,
  hash: PathHash,
  expiresAt?: number,
  { keep, ...rights }: PinOptions = {},
): Promise<Pin<StorePath>> {
  const missing = notFound(`the cache has no path with the hash ${hash}`);
  const target = (await findPath(cache, hash))?.info.path;
  if (!target) throw missing;
  const next = { target, pinnedAt: cache.store.clock.now(), expiresAt, keep };
  const { pin, previous } = await movePin(pathPins(cache), name, next, rights);
  // Only now is the pin there for a remover to see.
  const record = await revive(cache, hash);
  if (!record || !isHeld(record.status.state)) {
    await undoMove(cache, name, pin, previous);
    throw missing;
  }
  await patchAheadOfPin(cache, target, previous?.target);
  const gone = await reviveAll(cache, keptTargets(pin).slice(1));
  if (gone.length === 0) return pin;
  await pathPins(cache).update(name, (current) =>
    isSameMove(current, pin) ? { ...pin, gone } : undefined,
  );
  return { ...pin, gone };
}

/** Returns those that have gone already. */
async function reviveAll(cache: Cache, targets: readonly StorePath[]): Promise<StorePath[]> {
  const records = await mapConcurrently(targets, (target) => revive(cache, hashPart(target)));
  return targets.filter((_, index) => {
    const record = records[index];
    return !record || !isHeld(record.status.state);
  });
}

function isSameMove(current: Pin<StorePath> | undefined, pin: Pin<StorePath>): boolean {
  return current?.target === pin.target && current.pinnedAt === pin.pinnedAt;
}

/** A move that someone else has made since then stays. */
async function undoMove(
  cache: Cache,
  name: PinName,
  pin: Pin<StorePath>,
  previous: Pin<StorePath> | undefined,
): Promise<void> {
  const pins = pathPins(cache);
  if (previous) {
    await pins.update(name, (current) => (isSameMove(current, pin) ? previous : undefined));
    await reviveAll(cache, keptTargets(previous));
  } else if (isSameMove(await pins.get(name), pin)) await pins.delete([name]);
}
