import { HOUR, MINUTE } from "../../codec/clock.ts";
import { openCache } from "../cache.ts";
import { destroyExpiredCaches } from "../caches/lifetime.ts";
import { collection, startCollection } from "../collect/collector.ts";
import { isCollectionDue } from "../collect/schedule.ts";
import type { BucketFormat } from "../format.ts";
import { enqueuePending } from "../ingest/requeue.ts";
import { resendErrands } from "../jobs/errands.ts";
import { needsReindexing, reindexing, startReindexing } from "../repair/reindex.ts";
import { verification } from "../repair/verify.ts";
import { isOnHold } from "../safety/hold.ts";
import { saveUsage } from "../status/usage.ts";
import type { Store } from "../store.ts";

/** The interval of the cron in wrangler.toml. */
export const CRON_INTERVAL = 15 * MINUTE;

/** The cron: queues what the queue has lost, and what has fallen due. Its calls add up, so it makes few. */
export async function runSchedule(store: Store, format: BucketFormat): Promise<void> {
  const now = store.clock.now();
  await saveUsage(store);
  for (const { id } of store.settings.caches) await enqueuePending(openCache(store, id));
  await verification(store).nudge();
  await resendErrands(store);

  await destroyExpiredCaches(store);
  const isDue = isCollectionDue(store, format, await collection(store).nudge());
  if (isDue && !(await isOnHold(store))) await startCollection(store, { isScheduled: true });
  if (await needsReindexing(store, await reindexing(store).nudge())) await startReindexing(store);
  if (now % HOUR < CRON_INTERVAL) await store.enqueue([{ type: "merge-index" }]);
}
