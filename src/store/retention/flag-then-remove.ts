import { mapConcurrently } from "../../codec/concurrency.ts";
import { isHeld } from "../../contract/path-states.ts";
import { hasCode } from "../../errors.ts";
import { hashPart, type PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import type { PathRecord } from "../documents/record.ts";
import { ingestionOf } from "../documents/record.ts";
import { updateReports } from "../paths/reports.ts";
import { awaitedPaths } from "../safety/claims.ts";
import { HEAD_START } from "../safety/notices.ts";
import { readPins } from "./roots.ts";

// The look and the second step of the protocol in safety/flags.ts.

/** A path that is to go, if it still bears this flag. */
export interface Doomed {
  readonly hash: PathHash;
  readonly flag: string;
}

/**
 * The look begins here, once the flags are written: the doomed paths that pins and pushes need.
 * It ends with the records, where every held path that lacks its flag keeps its references.
 */
export async function findRoots(
  cache: Cache,
  isDoomed: (hash: PathHash) => boolean,
  options: { despiteHeirs?: boolean | undefined } = {},
): Promise<PathHash[]> {
  await cache.store.clock.sleep(HEAD_START);
  const awaited = await awaitedPaths(cache, isDoomed);
  const { pinned } = await readPins(cache, options);
  return [...pinned.keys(), ...awaited].filter(isDoomed);
}

/**
 * Step two, for paths whose doomed referrers have had their turn. One that is spared, or was revived,
 * spares its references.
 */
export async function removeFlagged(
  cache: Cache,
  wave: readonly Doomed[],
  spared: { has(hash: PathHash): boolean; add(hash: PathHash): unknown },
  reason: string,
): Promise<PathRecord[]> {
  const remove = async ({ hash, flag }: Doomed): Promise<PathRecord[]> => {
    const status = { state: "removed", reason, since: cache.store.clock.now() } as const;
    let found: PathRecord | undefined;
    const removed = await cache
      .changePath(hash, (record) => {
        found = record;
        return record.expiring?.mark === flag && !spared.has(hash)
          ? { ...record, status: { ...status, was: ingestionOf(record) }, expiring: undefined }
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
