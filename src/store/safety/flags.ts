import { isHeld } from "../../contract/path-states.ts";
import { hasCode } from "../../errors.ts";
import type { PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import type { PathRecord } from "../documents/record.ts";
import { standInRecord } from "../documents/record.ts";

// A path is removed in two steps. The remover flags it, and then looks for whatever needs it;
// a push or a pin writes itself down, and then clears the flags on what it needs. Whichever is
// second sees the other, so a closure never loses a member.

/** Step one. Returns whether the path now bears the flag. */
export async function flagExpiring(
  cache: Cache,
  hash: PathHash,
  flag: string,
  applies: (record: PathRecord) => boolean = () => true,
): Promise<boolean> {
  const expiring = { mark: flag, since: cache.store.clock.now() };
  try {
    const stored = await cache.paths.update(hash, (record) =>
      record && isHeld(record.status.state) && applies(record)
        ? { ...record, expiring }
        : undefined,
    );
    return stored?.value.expiring?.mark === flag;
  } catch (error) {
    if (!hasCode(error, "damaged")) throw error;
    const found = await cache.paths.readToHeal(hash);
    const standIn = { ...standInRecord(hash, 0), expiring };
    return Boolean(found && !found.value && (await cache.paths.swap(hash, found, standIn)));
  }
}

/** Clears any flag. Returns the record, which may be of a path that is already removed. */
export async function revive(cache: Cache, hash: PathHash): Promise<PathRecord | undefined> {
  const record = (await cache.paths.readToHeal(hash))?.value;
  if (!record?.expiring) return record;
  const stored = await cache.paths.update(hash, (current) =>
    current?.expiring ? { ...current, expiring: undefined } : undefined,
  );
  return stored?.value;
}

/** For a remover that spares a path. Another remover's flag stays. */
export async function unflag(cache: Cache, hash: PathHash, flag: string): Promise<void> {
  const stored = await cache.paths.readToHeal(hash);
  if (stored?.value?.expiring?.mark === flag)
    await cache.paths.swap(hash, stored, { ...stored.value, expiring: undefined });
}
