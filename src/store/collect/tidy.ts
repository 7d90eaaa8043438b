import { PAGE_SIZE } from "../../bucket/bucket.ts";
import { firstNames } from "../../bucket/table.ts";
import { inBatches, mapAhead } from "../../codec/concurrency.ts";
import { drain } from "../../codec/streams.ts";
import { isHeld, REPORTED_STATES } from "../../contract/path-states.ts";
import { formatHash } from "../../nix/hash.ts";
import { isNarName } from "../../nix/nar-name.ts";
import type { RealisationKey } from "../../nix/realisation.ts";
import { hashPart, type PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { narCatalog } from "../nars/catalog.ts";
import { debugInfoOf, logsPrefix, realisationsOf } from "../paths/attachments.ts";
import { pathCatalog } from "../paths/catalog.ts";
import { CLIENT_MEMORY, standInRecord } from "../paths/record.ts";
import { applyRetention } from "../retention/expiry.ts";
import { reportsOf, updateReports } from "../status/reports.ts";
import { MultipartUploads } from "../uploads/multipart.ts";
import { cutoffOf, isolated, type Run } from "./run.ts";
import { sweepFolder } from "./sweep-folder.ts";
import { tidyNars } from "./tidy-nars.ts";
import { tidyUploads } from "./tidy-uploads.ts";
import { deleteUnneeded, type Unwanted } from "./unneeded.ts";

/** Yields whenever it could stop, with the name to go on after, if it needs one. */
type Stage = (
  cache: Cache,
  run: Run,
  after: string | undefined,
) => AsyncIterable<string> | AsyncIterable<void>;

const STAGES: readonly Stage[] = [
  refreshPaths,
  refreshNars,
  applyRetention,
  abandonedMultiparts,
  tidyUploads,
  tidyNars,
  removedRecords,
  staleReports,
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
    for await (const place of isolated<unknown>(cache, run, stage(cache, run, after)))
      yield `${index}:${place ?? ""}`;
    yield `${index + 1}:`;
  }
}

/** The catalogs are brought up to date in pieces, so that the scans of later stages are cheap. */
async function* refreshPaths(cache: Cache, _: Run, after?: string): AsyncGenerator<string> {
  for await (const { hash } of pathCatalog(cache).scan(after)) yield hash;
}

async function* refreshNars(cache: Cache, _: Run, after?: string): AsyncGenerator<string> {
  for await (const { name } of narCatalog(cache).scan(after)) yield name;
}

/** These stay as long as Nix may believe in the path, so that a push relying on it is told. */
async function* removedRecords(cache: Cache, run: Run, after?: string): AsyncGenerator<string> {
  if (run.dryRun) return;
  const cutoff = cache.store.clock.now() - (run.grace ?? CLIENT_MEMORY);
  const summaries = pathCatalog(cache).recall();
  async function* candidates(): AsyncGenerator<Unwanted & { hash: PathHash }> {
    for await (const { hash, state, since = 0 } of summaries) {
      if (hash <= (after ?? "") || isHeld(state) || since > cutoff) continue;
      yield { hash, key: cache.paths.prefix + hash, isNeeded: (needs) => needs.hasPath(hash) };
    }
  }
  for await (const batch of inBatches(candidates(), PAGE_SIZE)) {
    await deleteUnneeded(cache, batch);
    yield batch.at(-1)?.hash ?? "";
  }
  // The next run brings the catalog up to date anyway, but an emptied cache should leave nothing.
  if ((await firstNames(cache.paths.list(), 1)).length === 0)
    await drain(pathCatalog(cache).scan());
}

async function* staleReports(cache: Cache, run: Run): AsyncGenerator<void> {
  if (run.dryRun) return;
  const states = new Map<PathHash, string>();
  for await (const { hash, state, since, isUnreadable } of pathCatalog(cache).recall()) {
    if (since !== undefined) states.set(hash, state);
    if (isUnreadable) yield await updateReports(cache, hash, standInRecord(hash, since ?? 0));
  }
  for (const state of REPORTED_STATES) {
    const reports = reportsOf(cache, state);
    for await (const rows of inBatches(reports.list(), PAGE_SIZE)) {
      const suspects = rows.filter(({ name }) => states.get(name) !== state);
      yield* mapAhead(suspects, async ({ name }) => {
        if ((await cache.paths.readToHeal(name))?.value?.status.state !== state)
          await reports.delete([name]);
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
      return (needs) =>
        needs.hasFile(file) ||
        !!needs.aliasFor(file) ||
        (!!narHash && needs.hasNar(formatHash(narHash)));
    },
  });
}
