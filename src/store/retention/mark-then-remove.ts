import { mapConcurrently } from "../../codec/concurrency.ts";
import { isHeld } from "../../contract/path-states.ts";
import { hasCode } from "../../errors.ts";
import { hashPart, type PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { HEAD_START } from "../collect/notices.ts";
import { type PathRecord, standInRecord } from "../paths/record.ts";
import { updateReports } from "../status/reports.ts";
import { awaitedPaths, readPins } from "./roots.ts";

// A path is removed in two steps. The remover marks it, and then looks for whatever needs it;
// a push or a pin writes itself down, and then clears the marks on what it needs. Whichever is
// second sees the other, so a closure never loses a member.

/** Step one. Returns whether the path now bears the mark. */
export async function markExpiring(
  cache: Cache,
  hash: PathHash,
  mark: string,
  applies: (record: PathRecord) => boolean = () => true,
): Promise<boolean> {
  const expiring = { mark, since: cache.store.clock.now() };
  try {
    const stored = await cache.paths.update(hash, (record) =>
      record && isHeld(record.status.state) && applies(record)
        ? { ...record, expiring }
        : undefined,
    );
    return stored?.value.expiring?.mark === mark;
  } catch (error) {
    if (!hasCode(error, "damaged")) throw error;
    const found = await cache.paths.readToHeal(hash);
    const standIn = { ...standInRecord(hash, 0), expiring };
    return Boolean(found && !found.value && (await cache.paths.swap(hash, found, standIn)));
  }
}

/** Clears any mark. Returns the record, which may be of a path that is already removed. */
export async function revive(cache: Cache, hash: PathHash): Promise<PathRecord | undefined> {
  const record = (await cache.paths.readToHeal(hash))?.value;
  if (!record?.expiring) return record;
  const stored = await cache.paths.update(hash, (current) =>
    current?.expiring ? { ...current, expiring: undefined } : undefined,
  );
  return stored?.value;
}

/** For a remover that spares a path. Another remover's mark stays. */
export async function unmark(cache: Cache, hash: PathHash, mark: string): Promise<void> {
  const stored = await cache.paths.readToHeal(hash);
  if (stored?.value?.expiring?.mark === mark)
    await cache.paths.swap(hash, stored, { ...stored.value, expiring: undefined });
}

/** A path that is to go, if it still bears this mark. */
export interface Doomed {
  readonly hash: PathHash;
  readonly mark: string;
}

/**
 * The look begins here, once the marks are written: the doomed paths that pins and pushes need.
 * It ends with the records, where every held path that lacks its mark keeps its references.
 */
export async function findRoots(
  cache: Cache,
  isDoomed: (hash: PathHash) => boolean,
): Promise<PathHash[]> {
  await cache.store.clock.sleep(HEAD_START);
  const awaited = await awaitedPaths(cache, isDoomed);
  const { pinned } = await readPins(cache);
  return [...pinned.keys(), ...awaited].filter(isDoomed);
}

/**
 * Step two, for paths whose doomed referrers have had their turn. One that is spared, or was revived,
 * spares its references.
 */
export async function removeMarked(
  cache: Cache,
  wave: readonly Doomed[],
  spared: { has(hash: PathHash): boolean; add(hash: PathHash): unknown },
  reason: string,
): Promise<PathRecord[]> {
  const remove = async ({ hash, mark }: Doomed): Promise<PathRecord[]> => {
    const status = { state: "removed", reason, since: cache.store.clock.now() } as const;
    let found: PathRecord | undefined;
    const removed = await cache
      .changePath(hash, (record) => {
        found = record;
        return record.expiring?.mark === mark && !spared.has(hash)
          ? { ...record, status, expiring: undefined }
          : undefined;
      })
      .catch((error) => (hasCode(error, "damaged") ? undefined : Promise.reject(error)));
    if (removed) await updateReports(cache, hash, removed);
    else if (found && isHeld(found.status.state))
      for (const reference of found.info.references) spared.add(hashPart(reference));
    return removed ? [removed] : [];
  };
  return (await mapConcurrently(wave, remove)).flat();
}
