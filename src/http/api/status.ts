import type { z } from "zod";
import { mapConcurrently } from "../../codec/concurrency.ts";
import { timestamp } from "../../contract/fields.ts";
import { CacheSchema, CachesSchema, StatsSchema, StatusSchema } from "../../contract/status.ts";
import { collection } from "../../store/collect/collector.ts";
import { collectionTrouble } from "../../store/collect/schedule.ts";
import { countPaths, type PathCounts } from "../../store/status/counts.ts";
import { contentBytesOf, readStats, sumStats } from "../../store/status/sizes.ts";
import { type Route, route } from "../route.ts";
import { type ConfiguredCache, readableCaches, type Services } from "../services.ts";

/** Counts only the caches that the caller may read. */
export async function visibleStatus(services: Services): Promise<z.infer<typeof StatusSchema>> {
  // The collector queues pending paths before it ends, so it is asked about first.
  const runs = await collection(services.store).read();
  const counts = await mapConcurrently(await readableCaches(services), countPaths);
  const total = (field: keyof PathCounts): number =>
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

/** Figures of the whole bucket would tell of private caches, so they need leave to read them all. */
export async function visibleStats(services: Services): Promise<z.infer<typeof StatsSchema>> {
  const [stats, readable] = await Promise.all([
    readStats(services.store),
    readableCaches(services),
  ]);
  const names = new Set<string>(readable.map(({ name }) => name));
  const seesAll =
    (names.size === services.config.caches.length &&
      Object.keys(stats.caches).every((name) => names.has(name))) ||
    (await services.caller.may("admin"));
  const caches = Object.entries(stats.caches).filter(([name]) => names.has(name));
  const latest = stats.history.at(-1);
  const figure = (value = 0): number | null => (seesAll ? value : null);
  return {
    ...sumStats(caches.map(([, figures]) => figures)),
    storedBytes: figure(latest?.storedBytes),
    contentBytes: figure(latest && contentBytesOf(latest)),
    stagedBytes: figure(latest?.stagedBytes),
    awaitingDeletionBytes: figure(latest?.awaitingDeletionBytes),
    objects: figure(latest?.objects),
    at: timestamp(latest?.at),
    caches: Object.fromEntries(caches),
    history: seesAll
      ? stats.history.map((sample) => ({
          at: timestamp(sample.at),
          paths: sample.paths,
          narBytes: sample.narBytes,
          storedBytes: sample.storedBytes,
          contentBytes: contentBytesOf(sample),
        }))
      : [],
  };
}

export function describeCache({ settings }: ConfiguredCache): z.infer<typeof CacheSchema> {
  const { name, isPrivate, signingKey, storeDir, priority, compression } = settings;
  const publicKey = signingKey?.publicKey.toString() ?? null;
  return { name, private: isPrivate, publicKey, storeDir, priority, compression };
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
  route({
    method: "GET",
    path: "/api/v1/caches",
    access: "anyone",
    summary: "The caches that the caller may read",
    result: CachesSchema,
    handle: async (call) => ({
      layout: call.config.layout.name,
      caches: (await readableCaches(call)).map(describeCache),
    }),
  }),
  route({
    method: "GET",
    path: "/api/v1/caches/:cache",
    access: "read",
    summary: "One cache's key and settings",
    result: CacheSchema,
    handle: async ({ cache }) => describeCache(cache),
  }),
];
