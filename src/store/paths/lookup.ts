import { DAY } from "../../codec/clock.ts";
import { isServed } from "../../contract/path-states.ts";
import { fileHashOf } from "../../nix/nar-name.ts";
import type { NarInfo } from "../../nix/narinfo.ts";
import { hashPart, type PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import type { PathRecord } from "../documents/record.ts";
import { INVOCATION_LIMIT } from "../jobs/limits.ts";
import type { Retention } from "../settings.ts";
import { vouchedFor } from "./signing.ts";

/** The record of a path that Nix may be offered. One bucket read. */
export async function findPath(cache: Cache, hash: PathHash): Promise<PathRecord | undefined> {
  const record = (await cache.paths.readToHeal(hash))?.value;
  return record && isServed(record.status.state) ? record : undefined;
}

export interface HeldPath {
  readonly holder: Cache;
  readonly record: PathRecord;
}

/** A record that an earlier key signed gains the current key's signature on its way out. */
export function narInfoOf(cache: Cache, record: PathRecord): NarInfo {
  const { file } = record;
  return {
    ...vouchedFor(cache, record).info,
    url: `nar/${file.name}`,
    compression: file.compression,
    fileHash: fileHashOf(file.name),
    fileSize: file.size,
  };
}

/**
 * How old a recorded use must be for the next one to be recorded. Each costs a write, and a long
 * `max_idle` needs few. A size budget ranks paths by their use, so that needs one a day at least.
 */
export function useInterval({ maxIdle, maxBytes }: Retention): number {
  if (maxIdle === undefined) return DAY;
  const longest = maxBytes === undefined ? Math.max(DAY, (maxIdle - 30 * DAY) / 10) : DAY;
  return Math.min(longest, maxIdle / 4);
}

/** Notes for retention that a path was asked for. */
export async function recordUse(cache: Cache, record: PathRecord): Promise<void> {
  const { retention } = cache.settings;
  if (!retention) return;
  const now = cache.store.clock.now();
  // A younger flag may be a deletion's, which a download should not undo.
  const isDue = ({ usedAt, pushedAt, expiring }: PathRecord): boolean =>
    (usedAt ?? pushedAt) <= now - useInterval(retention) ||
    (expiring !== undefined && expiring.since <= now - INVOCATION_LIMIT);
  if (!isDue(record)) return;
  await cache.paths.update(hashPart(record.info.path), (current) =>
    current && isDue(current) ? { ...current, usedAt: now, expiring: undefined } : undefined,
  );
}
