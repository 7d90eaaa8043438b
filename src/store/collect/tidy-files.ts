import type { ObjectInfo } from "../../bucket/bucket.ts";
import { listAll } from "../../bucket/objects.ts";
import { mapAhead, mapConcurrently } from "../../codec/concurrency.ts";
import type { ShortHashes } from "../../codec/short-hashes.ts";
import { REPORTED_STATES } from "../../contract/path-states.ts";
import { formatHash } from "../../nix/hash.ts";
import { isNarName } from "../../nix/nar-name.ts";
import type { RealisationKey } from "../../nix/realisation.ts";
import type { PathHash } from "../../nix/store-path.ts";
import { hashPart } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { CLIENT_MEMORY, filesOf } from "../documents/record.ts";
import { cutoffOf, type Step } from "../jobs/collection-run.ts";
import { debugInfoOf, logsPrefix, realisationsOf } from "../paths/attachments.ts";
import { reportsOf } from "../paths/reports.ts";
import type { Need, NeedKind } from "../retention/needs.ts";
import { needsOfUpload } from "../retention/unwanted.ts";
import { MultipartUploads } from "../staging/multipart.ts";
import { isFirst, listUploads, nameOfUpload } from "../staging/staging.ts";
import { findInherited } from "../upstream/upstreams.ts";
import { agedUploads, latelyDeleted, leftovers, loadFindings } from "./census.ts";

export async function findUploads(cache: Cache, step: Step): Promise<void> {
  const needs = await loadFindings(cache, step, "upload", "file");
  for await (const { key, size, writtenAt } of agedUploads(cache, step).read()) {
    const file = nameOfUpload(cache, key);
    const unless = needsOfUpload(key, file);
    if (isFirst(key)) unless.push(`file ${file}`);
    // An empty object is only a signpost.
    const tally = size > 0 ? ({ tally: "uploads" } as const) : {};
    if (!unless.some((need) => needs.has(need)))
      await leftovers(cache, step).add({ key, size, writtenAt, file, unless, ...tally });
  }
}

/** A deletion takes its uploads at once. This is for one that was cut short. */
export async function* findDeletedUploads(
  cache: Cache,
  step: Step,
  after = "0",
): AsyncGenerator<string> {
  let done = Number(after);
  if (done >= latelyDeleted(cache, step).length) return;
  const needs = await loadFindings(cache, step, "upload", "url");
  const cutoff = cutoffOf(step.run, cache.store.settings.grace);
  const uploadsOf = async (hash: PathHash): Promise<ObjectInfo[]> => {
    const record = (await cache.paths.readToHeal(hash))?.value;
    if (record?.status.state !== "removed") return [];
    const { since } = record.status;
    const uploads = await mapConcurrently(filesOf(record), (file) => listUploads(cache, file));
    // A later one is another push's.
    return uploads.flat().filter(({ writtenAt }) => writtenAt > cutoff && writtenAt <= since);
  };
  for await (const uploads of mapAhead(latelyDeleted(cache, step).read(done), uploadsOf)) {
    for (const { key, size, writtenAt } of uploads) {
      const file = nameOfUpload(cache, key);
      const unless = needsOfUpload(key, file);
      if (!unless.some((need) => needs.has(need)))
        await leftovers(cache, step).add({ key, size, writtenAt, file, unless, tally: "uploads" });
    }
    yield String(++done);
  }
}

export async function* abortAbandonedMultiparts(cache: Cache, { run }: Step): AsyncGenerator<void> {
  const cutoff = cutoffOf(run, cache.store.settings.grace);
  for await (const abort of new MultipartUploads(cache).begunBy(cutoff)) {
    run.tally.uploads++;
    if (!run.dryRun) yield await abort();
  }
}

export async function* dropStaleReports(cache: Cache, step: Step): AsyncGenerator<void> {
  if (step.run.dryRun) return;
  const reported = await loadFindings(cache, step, "reported");
  for (const state of REPORTED_STATES) {
    const reports = reportsOf(cache, state);
    const dropped = mapAhead(reports.list(), async ({ name }) => {
      if (reported.has(`${state} ${name}`)) return false;
      if ((await cache.paths.readToHeal(name))?.value?.status.state === state) return false;
      return reports.delete([name]).then(() => true);
    });
    for await (const isDropped of dropped) if (isDropped) yield;
  }
}

/** The log of a failed build has no path, and is worth keeping for a while all the same. */
export function findLogs(cache: Cache, step: Step, after?: string): AsyncGenerator<string> {
  return findAttachments(cache, step, after, {
    prefix: logsPrefix(cache),
    grace: CLIENT_MEMORY,
    kinds: ["path", "deriver"],
    keptBy: async (name) => [`path ${name.slice(0, 32)}`, `deriver ${name.slice(0, 32)}`],
  });
}

export function findRealisations(cache: Cache, step: Step, after?: string): AsyncGenerator<string> {
  const table = realisationsOf(cache);
  return findAttachments(cache, step, after, {
    prefix: table.prefix,
    kinds: ["path"],
    async keptBy(name) {
      const outPath = (await table.readToHeal(name as RealisationKey))?.value?.outPath;
      // An ancestor's path is not in this cache's census.
      if (
        outPath &&
        cache.parent &&
        (await findInherited(cache, hashPart(outPath), undefined)).held
      )
        return undefined;
      return outPath ? [`path ${hashPart(outPath)}`] : [];
    },
  });
}

export function findDebugInfo(cache: Cache, step: Step, after?: string): AsyncGenerator<string> {
  const table = debugInfoOf(cache);
  return findAttachments(cache, step, after, {
    prefix: table.prefix,
    kinds: ["file", "nar"],
    async keptBy(name) {
      const file = (await table.readToHeal(name))?.value?.archive.replace("../nar/", "") ?? "";
      if (!isNarName(file)) return [];
      const narHash = (await cache.nars.readToHeal(file))?.value?.narHash;
      const needs: Need[] = [`file ${file}`, `any-upload ${file}`, `url ${file}`];
      if (narHash) return [...needs, `nar ${formatHash(narHash)}`];
      // A young upload has no alias yet to tell its NAR by.
      const cutoff = cutoffOf(step.run, cache.store.settings.grace);
      return (await listUploads(cache, file)).some(({ writtenAt }) => writtenAt > cutoff)
        ? undefined
        : needs;
    },
  });
}

interface Folder {
  readonly prefix: string;
  /** Younger objects stay. */
  readonly grace?: number;
  /** The kinds of need in the census that can keep its objects. */
  readonly kinds: readonly NeedKind[];
  /** Nothing if it stays in any case. */
  keptBy(name: string): Promise<Need[] | undefined>;
}

async function* findAttachments(
  cache: Cache,
  step: Step,
  after: string | undefined,
  { prefix, grace = cache.store.settings.grace, kinds, keptBy }: Folder,
): AsyncGenerator<string> {
  const judged = mapAhead(
    listAll(cache.store.bucket, { prefix, after }),
    async ({ key, size, writtenAt }) => ({
      key,
      size,
      writtenAt,
      unless:
        writtenAt <= cutoffOf(step.run, grace) ? await keptBy(key.slice(prefix.length)) : undefined,
    }),
  );
  let needs: ShortHashes | undefined;
  for await (const { key, size, writtenAt, unless } of judged) {
    if (unless) needs ??= await loadFindings(cache, step, ...kinds);
    if (unless && !unless.some((need) => needs?.has(need)))
      await leftovers(cache, step).add({ key, size, writtenAt, unless, tally: "attachments" });
    yield key;
  }
}
