import { HOUR } from "../../codec/clock.ts";
import type { BucketFormat } from "../format.ts";
import type { Run } from "../jobs/collection-run.ts";
import type { TaskRecord } from "../jobs/task.ts";
import type { Store } from "../store.ts";
import { collection } from "./collector.ts";

/** When the next real collection should start. A dry run does not count. */
function dueAt(store: Store, format: BucketFormat, runs: TaskRecord<Run>): number {
  const lastStart = collection(store).lastRealOf(runs)?.startedAt ?? format.createdAt;
  return lastStart + (store.settings.collectEvery || Number.POSITIVE_INFINITY);
}

export function isCollectionDue(
  store: Store,
  format: BucketFormat,
  runs: TaskRecord<Run>,
): boolean {
  const hasRoom = !runs.current || (runs.current.dryRun && !runs.next);
  return hasRoom && store.clock.now() >= dueAt(store, format, runs);
}

/** A collection is overdue once it has not ended a whole interval, and an hour, after it was due. */
export function collectionTrouble(
  store: Store,
  format: BucketFormat,
  runs: TaskRecord<Run>,
): "failed" | "overdue" | undefined {
  if (collection(store).lastRealOf(runs)?.error !== undefined) return "failed";
  const patience = (store.settings.collectEvery || 0) + HOUR;
  return store.clock.now() > dueAt(store, format, runs) + patience ? "overdue" : undefined;
}
