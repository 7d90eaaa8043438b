import { type ObjectInfo, PAGE_SIZE } from "../../bucket/bucket.ts";
import { listAll } from "../../bucket/objects.ts";
import { inBatches, mapAhead } from "../../codec/concurrency.ts";
import type { Tally } from "../../contract/maintenance.ts";
import { isHeld, REPORTED_STATES } from "../../contract/path-states.ts";
import { formatHash } from "../../nix/hash.ts";
import { isNarName, type NarName } from "../../nix/nar-name.ts";
import type { RealisationKey } from "../../nix/realisation.ts";
import { hashPart, type PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { debugInfoOf, logsPrefix, realisationsOf } from "../paths/attachments.ts";
import { scanPaths } from "../paths/catalog.ts";
import { CLIENT_MEMORY } from "../paths/record.ts";
import { applyRetention, pathsDue } from "../retention/expiry.ts";
import { reportsOf } from "../status/reports.ts";
import { MultipartUploads } from "../uploads/multipart.ts";
import { nameOfUpload, uploadsPrefix } from "../uploads/staging.ts";
import { loadNeeds, type Needs } from "./needs.ts";
import { cutoffOf, type Run } from "./run.ts";
import { deleteUnneeded, type Unwanted } from "./unneeded.ts";

/** Yields whenever it could stop, with the name to go on after, if it needs one. */
type Stage = (
  cache: Cache,
  run: Run,
  after: string | undefined,
) => AsyncIterable<string> | AsyncIterable<void>;

const STAGES: readonly Stage[] = [
  catalog,
  applyRetention,
  removedRecords,
  staleReports,
  abandonedMultiparts,
  narEntries,
  uploads,
  logs,
  realisations,
  debugInfo,
];

/** Clears one cache of what nothing needs. Its places are `<stage number>:<name>`. */
export async function* tidyCache(cache: Cache, run: Run, from = "0:"): AsyncGenerator<string> {
  const [first, resumeAfter] = [Number.parseInt(from, 10), from.replace(/^\d+:/, "")];
  for (const [index, stage] of STAGES.entries()) {
    if (index < first) continue;
    const after = (index === first && resumeAfter) || undefined;
    for await (const place of stage(cache, run, after)) yield `${index}:${place ?? ""}`;
    yield `${index + 1}:`;
  }
}

/** Brings the catalog up to date in pieces, so that the scans of later stages are cheap. */
async function* catalog(cache: Cache, _: Run, after?: string): AsyncGenerator<string> {
  for await (const { hash } of scanPaths(cache, after as PathHash | undefined)) yield hash;
}

/** These stay as long as Nix may believe in the path, so that a push relying on it is told. */
async function* removedRecords(cache: Cache, run: Run, after?: string): AsyncGenerator<string> {
  if (run.dryRun) return;
  const cutoff = cache.store.clock.now() - (run.grace ?? CLIENT_MEMORY);
  const summaries = scanPaths(cache, after as PathHash | undefined);
  async function* candidates(): AsyncGenerator<Unwanted & { hash: PathHash }> {
    for await (const { hash, state, since = 0 } of summaries) {
      if (isHeld(state) || since > cutoff) continue;
      yield { hash, key: cache.paths.prefix + hash, isNeeded: (needs) => needs.hasPath(hash) };
    }
  }
  for await (const batch of inBatches(candidates(), PAGE_SIZE)) {
    await deleteUnneeded(cache, batch);
    yield batch.at(-1)?.hash ?? "";
  }
}

async function* staleReports(cache: Cache, run: Run): AsyncGenerator<void> {
  if (run.dryRun) return;
  const states = new Map<PathHash, string>();
  for await (const { hash, state, since } of scanPaths(cache)) if (since) states.set(hash, state);
  for (const state of REPORTED_STATES) {
    const reports = reportsOf(cache, state);
    for await (const rows of inBatches(reports.list(), PAGE_SIZE)) {
      const suspects = rows.filter(({ name }) => states.get(name) !== state);
      yield* mapAhead(suspects, async ({ name }) => {
        if ((await cache.paths.get(name))?.status.state !== state) await reports.delete([name]);
      });
    }
  }
}

async function* abandonedMultiparts(cache: Cache, run: Run): AsyncGenerator<void> {
  const cutoff = cutoffOf(run, cache.store.settings.grace);
  for await (const abort of new MultipartUploads(cache).begunBy(cutoff)) {
    run.tally.uploads++;
    if (!run.dryRun) yield await abort();
  }
}

function narEntries(cache: Cache, run: Run, after?: string): AsyncGenerator<string> {
  return sweepFolder(cache, run, after, {
    prefix: cache.nars.prefix,
    tally: "nars",
    cutoff: Number.POSITIVE_INFINITY,
    nameToForget: (key) => key.slice(cache.nars.prefix.length) as NarName,
    async judge(name) {
      const entry = await cache.nars.readToHeal(name as NarName);
      const narHash = entry?.value && formatHash(entry.value.narHash);
      // One that cannot be read may be anybody's.
      return (needs) => !narHash || needs.hasNar(narHash);
    },
  });
}

function uploads(cache: Cache, run: Run, after?: string): AsyncGenerator<string> {
  const prefix = uploadsPrefix(cache);
  return sweepFolder(cache, run, after, {
    prefix,
    tally: "uploads",
    cutoff: cutoffOf(run, cache.store.settings.grace),
    nameToForget: (key) => nameOfUpload(cache, key),
    judge: async (name) => (needs) => needs.hasUpload(prefix + name),
  });
}

/** The log of a failed build has no path, and is worth keeping for a while all the same. */
function logs(cache: Cache, run: Run, after?: string): AsyncGenerator<string> {
  return sweepFolder(cache, run, after, {
    prefix: logsPrefix(cache),
    tally: "attachments",
    cutoff: cutoffOf(run, CLIENT_MEMORY),
    judge: async (name) => (needs) => needs.hasDerivation(name.slice(0, 32) as PathHash),
  });
}

function realisations(cache: Cache, run: Run, after?: string): AsyncGenerator<string> {
  const table = realisationsOf(cache);
  return sweepFolder(cache, run, after, {
    prefix: table.prefix,
    tally: "attachments",
    cutoff: cutoffOf(run, cache.store.settings.grace),
    async judge(name) {
      const outPath = (await table.readToHeal(name as RealisationKey))?.value?.outPath;
      return (needs) => outPath !== undefined && needs.hasPath(hashPart(outPath));
    },
  });
}

function debugInfo(cache: Cache, run: Run, after?: string): AsyncGenerator<string> {
  const table = debugInfoOf(cache);
  return sweepFolder(cache, run, after, {
    prefix: table.prefix,
    tally: "attachments",
    cutoff: cutoffOf(run, cache.store.settings.grace),
    async judge(name) {
      const file = (await table.readToHeal(name))?.value?.archive.replace("../nar/", "") ?? "";
      if (!isNarName(file)) return () => false;
      const narHash = (await cache.nars.readToHeal(file))?.value?.narHash;
      return (needs) => needs.hasFile(file) || (!!narHash && needs.hasNar(formatHash(narHash)));
    },
  });
}

interface Folder {
  readonly prefix: string;
  readonly tally: keyof Tally;
  /** Younger objects stay. */
  readonly cutoff: number;
  readonly nameToForget?: (key: string) => NarName;
  judge(name: string): Promise<(needs: Needs) => boolean>;
}

async function* sweepFolder(
  cache: Cache,
  run: Run,
  after: string | undefined,
  { prefix, tally, cutoff, nameToForget, judge }: Folder,
): AsyncGenerator<string> {
  const { bucket, listener } = cache.store;
  const examine = async (object: ObjectInfo): Promise<ObjectInfo & Unwanted> => ({
    ...object,
    isNeeded: await judge(object.key.slice(prefix.length)),
  });
  let needs: Needs | undefined;
  for await (const page of inBatches(listAll(bucket, { prefix, after }), PAGE_SIZE)) {
    const aged = page.filter(({ writtenAt }) => writtenAt <= cutoff);
    const unwanted: (ObjectInfo & Unwanted)[] = [];
    for await (const object of mapAhead(aged, examine)) {
      needs ??= await loadNeeds(cache, run.dryRun ? await pathsDue(cache, run) : undefined);
      if (!object.isNeeded(needs)) unwanted.push(object);
    }
    for (const { key, size } of run.dryRun ? unwanted : await deleteUnneeded(cache, unwanted)) {
      run.tally[tally]++;
      run.tally.bytes += size;
      if (nameToForget && !run.dryRun) await listener?.narChanged(cache.name, nameToForget(key));
    }
    yield page.at(-1)?.key ?? "";
  }
}
