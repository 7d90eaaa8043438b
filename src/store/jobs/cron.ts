import { HOUR, MINUTE } from "../../codec/clock.ts";
import { collection, startCollection } from "../collect/collector.ts";
import type { BucketFormat } from "../format.ts";
import { enqueuePending } from "../ingest/requeue.ts";
import { needsReindexing, startReindexing } from "../repair/reindex.ts";
import type { Store } from "../store.ts";
import { TASKS } from "./dispatch.ts";
import type { Job } from "./messages.ts";

/** The interval of the cron in wrangler.toml. */
export const CRON_INTERVAL = 5 * MINUTE;

/** The cron: queues what the queue has lost, and what has fallen due. */
export async function runSchedule(store: Store, format: BucketFormat): Promise<void> {
  const now = store.clock.now();
  await enqueuePending(store);
  for (const task of Object.values(TASKS)) await task(store).nudge();

  const { collectEvery, caches } = store.settings;
  const { current, last } = await collection(store).read();
  const isDue = collectEvery && now >= (last?.startedAt ?? format.createdAt) + collectEvery;
  if (isDue && !current) await startCollection(store);
  if (await needsReindexing(store)) await startReindexing(store);

  const hourly = now % HOUR < CRON_INTERVAL ? caches : [];
  await store.enqueue([
    { type: "merge-index" },
    ...hourly.map(({ name }): Job => ({ type: "refresh-catalog", cache: name })),
  ]);
}
