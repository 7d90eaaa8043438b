import type { z } from "zod";
import { mapConcurrently } from "../../codec/concurrency.ts";
import { timestamp } from "../../contract/fields.ts";
import type { ReportedState } from "../../contract/path-states.ts";
import { StatsSchema, StatusSchema } from "../../contract/status.ts";
import { collection } from "../../store/collect/collector.ts";
import { collectionTrouble } from "../../store/collect/schedule.ts";
import { countPaths } from "../../store/status/counts.ts";
import {
  contentBytesOf,
  readStats,
  type Stats,
  type StatsSample,
  sumStats,
} from "../../store/status/sizes.ts";
import { type Route, route } from "../route.ts";
import { readableCaches, type Services } from "../services.ts";

/** Counts only the caches that the caller may read. */
export async function visibleStatus(services: Services): Promise<z.infer<typeof StatusSchema>> {
  // The collector queues pending paths before it ends, so it is asked about first.
  const runs = await collection(services.store).read();
  const counts = await mapConcurrently(await readableCaches(services), countPaths);
  const total = (field: "pending" | ReportedState): number =>
    counts.reduce((sum, each) => sum + each[field], 0);
  return {
    pending: total("pending"),
    rejected: total("rejected"),
    unchunked: total("unchunked"),
    damaged: total("damaged"),
    gc: runs.current ? "running" : "idle",
    gcTrouble: collectionTrouble(services.store, services.format, runs),
  };
}

/**
 * The bucket's history, or nothing if the caller may not see figures of the whole bucket. Those tell
 * of every cache that was there at the time, so they need leave to read them all.
 */
export async function visibleHistory(
  services: Services,
  stats: Stats,
): Promise<StatsSample[] | undefined> {
  const { caches, history, secretUntil } = stats;
  if (await services.caller.may("admin")) return history;
  const ids = new Set<string>((await readableCaches(services)).map(({ id }) => id));
  const readsAll =
    ids.size === (await services.caches.all()).length &&
    Object.keys(caches).every((id) => ids.has(id));
  if (!readsAll) return undefined;
  if (secretUntil === undefined) return history;
  const since = history.filter(({ at }) => at > secretUntil);
  return since.length > 0 ? since : undefined;
}

export async function visibleStats(services: Services): Promise<z.infer<typeof StatsSchema>> {
  const [stats, readable] = await Promise.all([
    readStats(services.store),
    readableCaches(services),
  ]);
  const history = await visibleHistory(services, stats);
  const measured = new Map(Object.entries(stats.caches));
  const caches = readable.flatMap(({ id, name }) => {
    const figures = measured.get(id);
    return figures ? [[name, figures] as const] : [];
  });
  const latest = stats.history.at(-1);
  const figure = (value = 0): number | null => (history ? value : null);
  return {
    ...sumStats(caches.map(([, figures]) => figures)),
    storedBytes: figure(latest?.storedBytes),
    contentBytes: figure(latest && contentBytesOf(latest)),
    stagedBytes: figure(latest?.stagedBytes),
    awaitingDeletionBytes: figure(latest?.awaitingDeletionBytes),
    objects: figure(latest?.objects),
    at: timestamp(latest?.at),
    caches: Object.fromEntries(caches),
    history: (history ?? []).map((sample) => ({
      at: timestamp(sample.at),
      paths: sample.paths,
      narBytes: sample.narBytes,
      storedBytes: sample.storedBytes,
      contentBytes: contentBytesOf(sample),
    })),
  };
}

export const STATUS_ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: "/api/v1/status",
    access: "anyone",
    summary: "What awaits ingestion, what went wrong, and whether a collection is running",
    result: StatusSchema,
    handle: visibleStatus,
  }),
  route({
    method: "GET",
    path: "/api/v1/stats",
    access: "anyone",
    summary: "Sizes as of the last collection",
    result: StatsSchema,
    handle: visibleStats,
  }),
];
