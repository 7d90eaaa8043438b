import type { Cache } from "../cache.ts";
import { releaseNars } from "../collect/unneeded.ts";
import { INVOCATION_LIMIT } from "../jobs/limits.ts";
import type { IngestJob } from "../jobs/messages.ts";
import type { PathRecord } from "../paths/record.ts";
import { updateReports } from "../status/reports.ts";
import type { ClaimName } from "../uploads/claim.ts";

export function isAwaitedBy(job: IngestJob, record: PathRecord): boolean {
  const state = job.abandoned ? "unchunked" : "pending";
  return (
    record.claim === job.claim &&
    record.status.state === state &&
    record.abandoned === job.abandoned
  );
}

/** Publishes how an ingestion ended, unless the path has moved on without it. */
export async function concludeIngestion(
  cache: Cache,
  job: IngestJob,
  outcome: Partial<PathRecord>,
): Promise<void> {
  const concluded = await cache.changePath(job.path, (record) =>
    isAwaitedBy(job, record) ? { ...record, abandoned: undefined, ...outcome } : undefined,
  );
  if (concluded) {
    const { status, info } = concluded;
    const reason = "reason" in status ? status.reason : undefined;
    cache.store.log(status.state, { cache: cache.name, path: info.path, reason });
    // A further try has no claim to settle.
    if (job.abandoned) return updateReports(cache, job.path, concluded);
  } else {
    // If the path was deleted meanwhile, this ingestion has just brought its NAR's names back.
    const record = await cache.paths.get(job.path);
    if (record?.status.state === "removed") await releaseNars(cache, [{ ...record, ...outcome }]);
  }
  await settleClaim(cache, job);
}

/** The queue has given up on this path. It stays served as it was uploaded. */
export function abandonIngestion(cache: Cache, job: IngestJob): Promise<void> {
  const reason = "ingestion failed repeatedly; the Worker's log has the errors";
  const since = cache.store.clock.now();
  const abandoned = (job.abandoned ?? 0) + 1;
  return concludeIngestion(cache, job, {
    status: { state: "unchunked", reason, since },
    abandoned,
  });
}

/** Drops a claim that has nothing left to do. */
export async function settleClaim(cache: Cache, job: IngestJob): Promise<void> {
  const { bucket, clock } = cache.store;
  const name: ClaimName = `${job.path}.${job.claim}`;
  const claim = await bucket.head(cache.claims.prefix + name);
  if (!claim) return;
  const record = (await cache.paths.readToHeal(job.path))?.value;
  if (record && isAwaitedBy(job, record)) return cache.store.enqueue([job]);
  const isOwn = record?.claim === job.claim;
  // Otherwise its push may be running still, between writing the claim and writing the record.
  if (!isOwn && clock.now() < claim.writtenAt + INVOCATION_LIMIT) return;
  if (isOwn) await updateReports(cache, job.path, record);
  await cache.claims.delete([name]);
}
