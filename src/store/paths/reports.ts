import { z } from "zod";
import type { Table } from "../../bucket/table.ts";
import { mapConcurrently } from "../../codec/concurrency.ts";
import { REPORTED_STATES, type ReportedState } from "../../contract/path-states.ts";
import { StorePathSchema, Time } from "../../contract/values.ts";
import type { PathHash, StorePath } from "../../nix/store-path.ts";
import { hashPart } from "../../nix/store-path.ts";
import { auditPaths } from "../audit/log.ts";
import type { Cache } from "../cache.ts";
import type { PathRecord } from "../documents/record.ts";

const ReportSchema = z.object({ path: StorePathSchema, reason: z.string(), since: Time });

export type Report = z.infer<typeof ReportSchema>;

export function reportsOf(cache: Cache, state: ReportedState): Table<Report, PathHash> {
  return cache.table(`reports/${state}`, ReportSchema);
}

/** Makes a path's reports agree with its record. */
export async function updateReports(
  cache: Cache,
  hash: PathHash,
  record: PathRecord | undefined,
): Promise<void> {
  const outdated: string[] = [];
  for (const state of REPORTED_STATES) {
    const reports = reportsOf(cache, state);
    if (record?.status.state === state) {
      const { reason, since } = record.status;
      await reports.put(hash, { path: record.info.path, reason, since });
    } else {
      outdated.push(reports.prefix + hash);
    }
  }
  await cache.store.bucket.delete(outdated);
}

/** For rejected paths that someone has seen. Returns those that had a report. */
export async function dismissRejections(
  cache: Cache,
  hashes: readonly PathHash[],
): Promise<StorePath[]> {
  const reports = reportsOf(cache, "rejected");
  const found = await mapConcurrently(
    hashes,
    async (hash) => (await reports.readToHeal(hash))?.value?.path ?? [],
  );
  const paths = found.flat();
  await reports.delete(paths.map(hashPart));
  await auditPaths(cache, "dismiss", paths);
  return paths;
}
