import type { Cache } from "../cache.ts";
import type { ClaimName } from "../documents/claim.ts";
import type { IngestJob } from "../documents/job.ts";
import type { PathRecord } from "../documents/record.ts";
import { INVOCATION_LIMIT } from "../jobs/limits.ts";
import { updateReports } from "../paths/reports.ts";
import { vouchedFor } from "../paths/signing.ts";
import { releaseNars, surveyPaths } from "../retention/release-nars.ts";

function isAwaitedBy(job: IngestJob, record: PathRecord): boolean {
  const state = job.abandoned ? "unchunked" : "pending";
  return (
    record.claim === job.claim &&
    record.status.state === state &&
    record.abandoned === job.abandoned
  );
}

/** What a job is to check: its path's record, or one that would replace an unchunked record. */
export async function recordAwaiting(
  cache: Cache,
  job: IngestJob,
): Promise<PathRecord | undefined> {
  const record = (await cache.paths.readToHeal(job.path))?.value;
  if (record && isAwaitedBy(job, record)) return record;
  return record?.status.state === "unchunked" ? replacementOf(cache, job) : undefined;
}

async function replacementOf(cache: Cache, job: IngestJob): Promise<PathRecord | undefined> {
  return (await cache.claims.readToHeal(`${job.path}.${job.claim}`))?.value?.replacement;
}

/** One that has failed its check changes nothing. */
async function concludeReplacement(
  cache: Cache,
  job: IngestJob,
  checked: PathRecord,
): Promise<void> {
  const { status, info } = checked;
  const replaced = await cache.changePath(job.path, (record) =>
    status.state === "ingested" && record.status.state === "unchunked"
      ? vouchedFor(cache, checked)
      : undefined,
  );
  const reason = "reason" in status ? status.reason : undefined;
  cache.store.log(replaced ? "replaced" : "not-replaced", {
    cache: cache.name,
    path: info.path,
    reason,
  });
  if (replaced) await updateReports(cache, job.path, replaced);
  await cache.claims.delete([`${job.path}.${job.claim}`]);
}

/** Publishes how an ingestion ended, unless the path has moved on without it. */
export async function concludeIngestion(
  cache: Cache,
  job: IngestJob,
  outcome: Partial<PathRecord>,
): Promise<void> {
  const concluded = await cache.changePath(job.path, (record) =>
    isAwaitedBy(job, record)
      ? vouchedFor(cache, { ...record, abandoned: undefined, ...outcome })
      : undefined,
  );
  if (concluded) {
    const { status, info } = concluded;
    const reason = "reason" in status ? status.reason : undefined;
    cache.store.log(status.state, { cache: cache.name, path: info.path, reason });
    await updateReports(cache, job.path, concluded);
    // A further try has no claim.
    if (!job.abandoned) await cache.claims.delete([`${job.path}.${job.claim}`]);
    return;
  }
  const replacement = await replacementOf(cache, job);
  if (replacement) await concludeReplacement(cache, job, { ...replacement, ...outcome });
  // If the path was deleted meanwhile, this ingestion has just brought its NAR's names back.
  const record = (await cache.paths.readToHeal(job.path))?.value;
  if (record?.status.state === "removed")
    await releaseNars(cache, [{ ...record, ...outcome }], await surveyPaths(cache));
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
