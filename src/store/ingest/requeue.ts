import { PAGE_SIZE } from "../../bucket/bucket.ts";
import { firstNames } from "../../bucket/table.ts";
import { mapConcurrently } from "../../codec/concurrency.ts";
import type { Cache } from "../cache.ts";
import { splitClaimName } from "../documents/claim.ts";
import type { Job } from "../documents/job.ts";
import { reportsOf } from "../paths/reports.ts";
import { isAttended } from "./lock.ts";

const MAX_ABANDONMENTS = 3;

/** Queues the ingestions that the bucket says are pending and unattended, up to a page of them. */
export async function enqueuePending(cache: Cache): Promise<void> {
  const jobs: Job[] = [];
  let seen = 0;
  for await (const { name, value } of cache.claims.scanToHeal()) {
    if (!value || !isAttended(value, cache.store.clock.now()))
      jobs.push({ type: "ingest", cache: cache.id, ...splitClaimName(name), isRepeat: true });
    if (++seen === PAGE_SIZE) break;
  }
  await cache.store.enqueue(jobs);
}

/** An outage can outlast the queue's patience, so each collection gives such paths another try. */
export async function enqueueAbandoned(cache: Cache): Promise<void> {
  const paths = await firstNames(reportsOf(cache, "unchunked").list(), PAGE_SIZE);
  const jobs = await mapConcurrently(paths, async (path): Promise<Job[]> => {
    const { claim, abandoned } = (await cache.paths.readToHeal(path))?.value ?? {};
    const deservesRetry = claim && abandoned && abandoned < MAX_ABANDONMENTS;
    return deservesRetry ? [{ type: "ingest", cache: cache.id, path, claim, abandoned }] : [];
  });
  await cache.store.enqueue(jobs.flat());
}
