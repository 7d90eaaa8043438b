import { MAX_MERGED_RUNS } from "../../bucket/runs/merge.ts";
import { drain } from "../../codec/streams.ts";
import { type Cache, openCache } from "../cache.ts";
import { collection } from "../collect/collector.ts";
import type { Job, TaskName } from "../documents/job.ts";
import { abandonIngestion } from "../ingest/conclude.ts";
import { ingest } from "../ingest/ingest.ts";
import { finishErrand } from "../jobs/errands.ts";
import type { Budget, Task } from "../jobs/task.ts";
import { contentIndexOf } from "../nars/content-index.ts";
import { makePatches } from "../patches/make.ts";
import { pathCatalog } from "../paths/catalog.ts";
import { SCAN_BUDGET } from "../queries/search.ts";
import { reindexing } from "../repair/reindex.ts";
import { recheckPath, recheckRecipe, spreadDamage } from "../repair/spread.ts";
import { verification } from "../repair/verify.ts";
import { gateOf } from "../safety/gate.ts";
import { saveWeight } from "../status/quota.ts";
import type { Store } from "../store.ts";
import { mirror } from "../uploads/mirror.ts";

const TASKS: Readonly<Record<TaskName, (store: Store) => Pick<Task<unknown>, "advance">>> = {
  collect: collection,
  verify: verification,
  reindex: reindexing,
};

/** Throws if the job should be delivered again. */
export async function runJob(store: Store, job: Job, budget?: Budget): Promise<void> {
  switch (job.type) {
    case "ingest":
      return ingest(openCache(store, job.cache), job);
    case "mirror":
      return mirror(openCache(store, job.cache), job);
    case "spread-damage":
      await spreadDamage(openCache(store, job.cache), job.recipe);
      return finishErrand(store, job);
    case "recheck":
      await recheckRecipe(openCache(store, job.cache), job.recipe);
      return finishErrand(store, job);
    case "recheck-path":
      return recheckPath(openCache(store, job.cache), job.path);
    case "make-patches":
      return makePatches(openCache(store, job.cache), job, budget);
    case "refresh-catalog":
      return refreshForSearch(openCache(store, job.cache));
    case "weigh":
      return saveWeight(openCache(store, job.cache));
    case "merge-index":
      return mergeIndex(store);
    case "task":
      return TASKS[job.name](store).advance(budget);
  }
}

/** For a job that the queue has given up on. All kinds but ingestion come back by themselves. */
export async function buryJob(store: Store, job: Job): Promise<void> {
  store.log("dead-letter", { job });
  if (job.type === "ingest") await abandonIngestion(openCache(store, job.cache), job);
}

/** In a large cache a scan costs much, and a page of a search meets only a small share of the changes. */
async function refreshForSearch(cache: Cache): Promise<void> {
  const catalog = pathCatalog(cache);
  if ((await catalog.roughSize()) <= SCAN_BUDGET.paths) await drain(catalog.scan());
}

async function mergeIndex(store: Store): Promise<void> {
  // Pruning could miss a run that moves under it. The cron will ask again.
  if ((await gateOf(store).read()).closed) return;
  if ((await contentIndexOf(store).mergeRuns()) < MAX_MERGED_RUNS) return;
  // Each ingestion leaves a run, so a full merge tells of many records that a search would read.
  const refreshes = store.settings.caches.map(
    ({ id }): Job => ({ type: "refresh-catalog", cache: id }),
  );
  const isLast = (await contentIndexOf(store).runs()).length < MAX_MERGED_RUNS;
  await store.enqueue([{ type: "merge-index" }, ...(isLast ? refreshes : [])]);
}
