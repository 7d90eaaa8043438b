import { PAGE_SIZE } from "../../bucket/bucket.ts";
import { firstNames } from "../../bucket/table.ts";
import { mapConcurrently } from "../../codec/concurrency.ts";
import { cachesInBucket } from "../cache.ts";
import type { Job } from "../jobs/messages.ts";
import { reportsOf } from "../status/reports.ts";
import type { Store } from "../store.ts";
import { splitClaimName } from "../uploads/claim.ts";

const MAX_ABANDONMENTS = 3;

/** Queues the ingestions that the bucket says are pending, up to a page of each cache's. */
export async function enqueuePending(store: Store): Promise<void> {
  for await (const cache of cachesInBucket(store)) {
    const claims = await firstNames(cache.claims.list(), PAGE_SIZE);
    await store.enqueue(
      claims.map((name) => ({ type: "ingest", cache: cache.name, ...splitClaimName(name) })),
    );
  }
}

/** An outage can outlast the queue's patience, so each collection gives such paths another try. */
export async function enqueueAbandoned(store: Store): Promise<void> {
  for await (const cache of cachesInBucket(store)) {
    const paths = await firstNames(reportsOf(cache, "unchunked").list(), PAGE_SIZE);
    const jobs = await mapConcurrently(paths, async (path): Promise<Job[]> => {
      const { claim, abandoned } = (await cache.paths.readToHeal(path))?.value ?? {};
      const deservesRetry = claim && abandoned && abandoned < MAX_ABANDONMENTS;
      return deservesRetry ? [{ type: "ingest", cache: cache.name, path, claim, abandoned }] : [];
    });
    await store.enqueue(jobs.flat());
  }
}
