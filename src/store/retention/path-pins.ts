import { isHeld } from "../../contract/path-states.ts";
import { notFound } from "../../errors.ts";
import type { PathHash, StorePath } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { findPath } from "../paths/lookup.ts";
import { revive } from "./mark-then-remove.ts";
import { movePin, type Pin, type PinName, pathPins } from "./pin.ts";

/** Keeps a path and its closure from retention and deletion. */
export async function pinPath(
  cache: Cache,
  name: PinName,
  hash: PathHash,
  expiresAt?: number,
  rights: { readonly mayShorten?: boolean } = {},
): Promise<Pin<StorePath>> {
  const missing = notFound(`the cache has no path with the hash ${hash}`);
  const target = (await findPath(cache, hash))?.info.path;
  if (!target) throw missing;
  const pins = pathPins(cache);
  const pinnedAt = cache.store.clock.now();
  const { pin, previous } = await movePin(pins, name, { target, pinnedAt, expiresAt }, rights);
  // Only now is the pin there for a remover to see.
  const record = await revive(cache, hash);
  if (record && isHeld(record.status.state)) return pin;
  if (previous) await pins.put(name, previous);
  else await pins.delete([name]);
  throw missing;
}
