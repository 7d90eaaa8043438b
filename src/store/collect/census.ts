import type { ObjectInfo } from "../../bucket/bucket.ts";
import { listAll } from "../../bucket/objects.ts";
import { loadHashes, type Pile } from "../../bucket/piles.ts";
import { mapAhead } from "../../codec/concurrency.ts";
import { type ShortHashes, shortHash } from "../../codec/short-hashes.ts";
import type { Tally } from "../../contract/maintenance.ts";
import { isHeld } from "../../contract/path-states.ts";
import { formatHash, parseHash } from "../../nix/hash.ts";
import type { PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { CLIENT_MEMORY, standInRecord } from "../documents/record.ts";
import { cutoffOf, type Step } from "../jobs/collection-run.ts";
import { putAlias } from "../nars/aliases.ts";
import { type PathSummary, pathCatalog } from "../paths/catalog.ts";
import { updateReports } from "../paths/reports.ts";
import { loadDuePaths } from "../retention/expiry.ts";
import {
  kindOf,
  type NeedKind,
  needsOfPath,
  needsOfRestoring,
  uploadedFilesOf,
  versionOf,
} from "../retention/needs.ts";
import type { Unwanted } from "../retention/unwanted.ts";
import { revive } from "../safety/flags.ts";
import { nameOfUpload, uploadsPrefix } from "../staging/staging.ts";

// One pass over a cache's paths, whose findings the later stages judge each object by.

/** Beside needs: records' versions, NARs of deleted paths, paths in trouble, and aged uploads' names. */
type Finding = NeedKind | "seen" | "deleted" | "reported" | "staged";

/** Few paths need a call, so it looks far ahead to have several waiting. */
const LOOK_AHEAD = 128;

export interface Leftover extends Unwanted {
  readonly size: number;
  readonly tally?: keyof Tally;
}

export function findings(cache: Cache, { piles }: Step, kind: Finding): Pile<number> {
  return piles.pile(`tidy/${cache.id}/${kind}`);
}

export function loadFindings(cache: Cache, step: Step, ...kinds: Finding[]): Promise<ShortHashes> {
  return loadHashes(...kinds.map((kind) => findings(cache, step, kind)));
}

/** What the next purge is to end. */
export function leftovers(cache: Cache, { piles }: Step): Pile<Leftover> {
  return piles.pile(leftoversLabel(cache));
}

export function leftoversLabel(cache: Cache): string {
  return `tidy/${cache.id}/leftovers`;
}

export function agedUploads(cache: Cache, { piles }: Step): Pile<Omit<ObjectInfo, "etag">> {
  return piles.pile(`tidy/${cache.id}/aged-uploads`);
}

/** Paths that were deleted within the grace period, and so may have left younger uploads. */
export function latelyDeleted(cache: Cache, { piles }: Step): Pile<PathHash> {
  return piles.pile(`tidy/${cache.id}/lately-deleted`);
}

/** Only these may go in this run, since the census gives aliases to no others. */
export async function* listAgedUploads(
  cache: Cache,
  step: Step,
  after?: string,
): AsyncGenerator<string> {
  const { bucket, settings } = cache.store;
  for await (const { key, size, writtenAt } of listAll(bucket, {
    prefix: uploadsPrefix(cache),
    after,
  })) {
    if (writtenAt <= cutoffOf(step.run, settings.grace)) {
      await agedUploads(cache, step).add({ key, size, writtenAt });
      await findings(cache, step, "staged").add(shortHash(nameOfUpload(cache, key)));
    }
    yield key;
  }
}

export async function* takeCensus(
  cache: Cache,
  step: Step,
  after?: string,
): AsyncGenerator<string> {
  const { run } = step;
  const { clock, settings } = cache.store;
  const staged = await loadFindings(cache, step, "staged");
  const wouldExpire = run.dryRun ? await loadDuePaths(cache, step) : undefined;
  const note = (kind: Finding, text: string): Promise<void> =>
    findings(cache, step, kind).add(shortHash(text));
  const prepare = async (summary: PathSummary): Promise<PathSummary> => {
    if (!run.dryRun) await attendTo(cache, summary, staged);
    return wouldExpire?.has(summary.hash)
      ? { ...summary, state: "removed", since: clock.now() }
      : summary;
  };
  for await (const summary of mapAhead(pathCatalog(cache.listedOnce()).scan(after), prepare, {
    budget: LOOK_AHEAD,
  })) {
    const { hash, etag, state, since } = summary;
    await note("seen", versionOf(hash, etag));
    for (const need of needsOfPath(cache, summary, run.grace ?? settings.grace))
      await note(kindOf(need), need);
    for (const { name } of uploadedFilesOf(summary)) await note("url", `url ${name}`);
    if (summary.isDeleted) await note("deleted", summary.narHash);
    if (summary.isDeleted && (since ?? 0) > cutoffOf(run, settings.grace)) {
      await latelyDeleted(cache, step).add(hash);
      for (const need of run.isScheduled ? needsOfRestoring(summary) : [])
        await note(kindOf(need), need);
    }
    if (since !== undefined && state !== "removed") await note("reported", `${state} ${hash}`);
    // It stays as long as Nix may believe in the path, so that a push relying on it is told.
    if (
      !isHeld(state) &&
      !summary.hasBans &&
      (since ?? 0) <= clock.now() - (run.grace ?? CLIENT_MEMORY)
    )
      await leftovers(cache, step).add({
        key: cache.paths.prefix + hash,
        size: 0,
        unless: [`path ${hash}`, `ban ${hash}`],
      });
    yield hash;
  }
}

async function attendTo(cache: Cache, summary: PathSummary, staged: ShortHashes): Promise<void> {
  const { hash, recipe, narHash, since = 0 } = summary;
  if (summary.isUnreadable) await updateReports(cache, hash, standInRecord(hash, since));
  if (summary.expiring && !cache.settings.retention) await revive(cache, hash);
  // An uploaded URL must lead somewhere once its staged bytes are gone.
  for (const file of uploadedFilesOf(summary)) {
    if (!recipe || !staged.has(file.name)) continue;
    // Nothing has checked a later upload, so it takes the name from no other NAR.
    const rival = file !== summary.uploaded && (await cache.nars.readToHeal(file.name))?.value;
    if (rival && formatHash(rival.narHash) !== narHash) continue;
    await putAlias(cache, file, { name: recipe, recipe: { narHash: parseHash(narHash) } });
  }
}
