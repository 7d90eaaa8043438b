import { describeAuthor } from "../../contract/audit.ts";
import { timestamp } from "../../contract/fields.ts";
import { isServed } from "../../contract/path-states.ts";
import { conflict, hasCode, notFound, quote } from "../../errors.ts";
import { absolutePath, hashPart, type PathHash, type StorePath } from "../../nix/store-path.ts";
import { audit } from "../audit/log.ts";
import type { Cache } from "../cache.ts";
import { patchAheadOfPin } from "../patches/orders.ts";
import { findInherited } from "../upstream/upstreams.ts";
import type { Move } from "./pin.ts";
import {
  isSameMove,
  keptTargets,
  momentsOf,
  movePin,
  needsRelease,
  type Pin,
  type PinName,
  pathPins,
  targetBefore,
} from "./pin.ts";
import { reviveAll, secureClosure } from "./pinned-closure.ts";

export interface PinOptions extends Omit<Move<StorePath>, "check"> {
  /** How many of its last distinct targets the pin keeps. By default, as many as before. */
  readonly keep?: number | undefined;
  /** By default, as before. */
  readonly isProtected?: boolean | undefined;
  /** Where the pin must be for it to move. Null is for a pin that must be new. */
  readonly ifAt?: PathHash | null | undefined;
}

export interface SetPin extends Pin<StorePath> {
  /** What the target's closure lacks. Null if it is too large to tell. */
  readonly missing: readonly StorePath[] | null;
}

/** Keeps a path and its closure from retention and deletion. */
export async function pinPath(
  cache: Cache,
  name: PinName,
  hash: PathHash,
  expiresAt?: number,
  { keep, isProtected, ifAt, ...move }: PinOptions = {},
): Promise<SetPin> {
  const absent = notFound(`the cache has no path with the hash ${hash}`);
  const own = (await cache.paths.readToHeal(hash))?.value;
  const record =
    own && isServed(own.status.state) ? own : (await findInherited(cache, hash, own)).held?.record;
  const target = record?.info.path;
  if (!target) throw absent;
  const moment = { target, pinnedAt: cache.store.clock.now(), pinnedBy: cache.author };
  const check = (current: Pin<StorePath> | undefined): void => {
    // A request that is repeated finds its own work.
    const isDone = current?.target === target && !move.isRollback;
    if (ifAt === undefined || isDone || ifAt === (current ? hashPart(current.target) : null))
      return;
    const place = current ? `is at ${current.target}` : "does not exist";
    throw conflict(`the pin ${quote(name)} ${place}, and so was not moved`);
  };
  const next = { ...moment, expiresAt, keep, isProtected };
  const { pin, previous } = await movePin(pathPins(cache), name, next, { ...move, check });
  // Only now is the pin there for a remover to see.
  if ((await reviveAll(cache, [target])).length > 0) {
    await undoMove(cache, name, pin, previous);
    throw absent;
  }
  await patchAheadOfPin(cache, target, previous?.target);
  const gone = await reviveAll(cache, keptTargets(pin).slice(1));
  if (gone.length > 0)
    await pathPins(cache).update(name, (current) =>
      isSameMove(current, pin) ? { ...pin, gone } : undefined,
    );
  if (Boolean(pin.isProtected) !== Boolean(previous?.isProtected)) {
    const action = pin.isProtected ? "pin protect" : "pin unprotect";
    await audit(cache.store, { action, cache: cache.id, subject: name });
  }
  const set = { ...pin, gone: gone.length > 0 ? gone : undefined };
  return { ...set, missing: await secureClosure(cache, set) };
}

/** Goes back to the target before, so that a second rollback goes back two. */
export async function rollBackPin(
  cache: Cache,
  name: PinName,
  options: Pick<PinOptions, "ifAt" | "mayRelease">,
): Promise<SetPin> {
  const current = await requirePin(cache, name);
  const before = targetBefore(current);
  if (!before) throw conflict(`the pin ${quote(name)} has no earlier target to go back to`);
  const ifAt = hashPart(current.target);
  if ((options.ifAt ?? ifAt) !== ifAt)
    throw conflict(`the pin ${quote(name)} is at ${current.target}, and so was not moved`);
  try {
    return await pinPath(cache, name, hashPart(before), undefined, {
      ...options,
      ifAt,
      isRollback: true,
    });
  } catch (error) {
    if (!hasCode(error, "not-found")) throw error;
    throw conflict(
      `the target before, ${before}, has gone from the cache; --keep would have kept it`,
    );
  }
}

export async function removePin(
  cache: Cache,
  name: PinName,
  { mayRelease = true } = {},
): Promise<void> {
  const stored = await pathPins(cache).readToHeal(name);
  if (!stored) throw noSuchPin(name);
  const { value: pin } = stored;
  if (pin?.isProtected && !mayRelease) throw needsRelease(name, pin);
  await pathPins(cache).delete([name]);
  // Its history goes with it, so the log takes that over.
  const details = (pin ? momentsOf(pin) : []).map(
    ({ target, pinnedAt, pinnedBy }) =>
      `${absolutePath(target, cache.settings.storeDir)} from ${timestamp(pinnedAt)}, by ${describeAuthor(pinnedBy)}`,
  );
  await audit(cache.store, { action: "pin remove", cache: cache.id, subject: name, details });
}

export async function requirePin(cache: Cache, name: PinName): Promise<Pin<StorePath>> {
  const pin = await pathPins(cache).get(name);
  if (!pin) throw noSuchPin(name);
  return pin;
}

export function noSuchPin(name: string): Error {
  return notFound(`there is no pin named ${quote(name)}`);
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
