import { z } from "zod";
import { Table } from "../../bucket/table.ts";
import { DAY } from "../../codec/clock.ts";
import { mapConcurrently } from "../../codec/concurrency.ts";
import { AuthorSchema } from "../../contract/audit.ts";
import { REFUSAL_CAUSES, TrafficSchema } from "../../contract/usage.ts";
import { Count, Time } from "../../contract/values.ts";
import { messageOf } from "../../errors.ts";
import type { Cache } from "../../store/cache.ts";
import { sumTraffic } from "../../store/documents/usage-counts.ts";
import { countPaths } from "../../store/status/counts.ts";
import { usedOfQuota } from "../../store/status/quota.ts";
import { readCounts, refusalsIn } from "../../store/status/usage.ts";
import type { Store } from "../../store/store.ts";
import { checkReachable } from "../../store/upstream/binary-cache.ts";
import type { Services } from "../services.ts";

// What `narthex status --check` judges, and what a scrape of the metrics shows.

export const VitalsSchema = z.object({
  counts: z.object({
    pending: Count,
    rejected: Count,
    unchunked: Count,
    damaged: Count,
    oldestPendingAt: Time.optional(),
  }),
  traffic: TrafficSchema,
  refusals: z.array(
    z.object({
      cause: z.enum(REFUSAL_CAUSES),
      count: Count,
      last: z.object({ at: Time, by: AuthorSchema.optional(), message: z.string() }),
    }),
  ),
  /** A line for each upstream that cannot be read. */
  failingUpstreams: z.array(z.string()),
  usedOfQuota: Count.optional(),
});

export const NEARLY_FULL = 0.9;

export type Vitals = z.infer<typeof VitalsSchema>;

export async function vitalsOf({ send }: Services, cache: Cache): Promise<Vitals> {
  const { upstreams = [], storeDir, limits } = cache.settings;
  const [counts, used, failures] = await Promise.all([
    countPaths(cache),
    readCounts(cache),
    mapConcurrently(upstreams, (upstream) =>
      checkReachable(upstream, storeDir, send).then(
        () => [],
        (error) => `the upstream ${upstream.url} fails: ${messageOf(error)}`,
      ),
    ),
  ]);
  return {
    counts,
    traffic: sumTraffic(Object.values(used.days)),
    refusals: refusalsIn(used),
    failingUpstreams: failures.flat(),
    usedOfQuota:
      limits?.quota === undefined
        ? undefined
        : await usedOfQuota(cache, NEARLY_FULL * limits.quota),
  };
}

const EXPIRY_NOTICE = 7 * DAY;

/** A token that was made to last only days is not worth an alarm. */
export function isExpiring(
  {
    createdAt,
    expiresAt = Number.POSITIVE_INFINITY,
  }: { createdAt: number; expiresAt?: number | undefined },
  now: number,
): boolean {
  return (
    expiresAt - createdAt > 2 * EXPIRY_NOTICE && now < expiresAt && expiresAt < now + EXPIRY_NOTICE
  );
}

/** A value that is worked out again once it is too old, or `suits` says no. It costs one read meanwhile. */
export async function remembered<T>(
  store: Store,
  { name, schema, maxAge }: { name: string; schema: z.ZodType<T>; maxAge: number },
  workOut: () => Promise<T>,
  suits: (value: T) => boolean = () => true,
): Promise<{ at: number; value: T }> {
  const table = new Table(store.bucket, "tasks/", z.object({ at: Time, value: schema }));
  const stored = await table.readToHeal(name);
  const at = store.clock.now();
  if (stored?.value && at < stored.value.at + maxAge && suits(stored.value.value))
    return stored.value;
  const fresh = { at, value: await workOut() };
  await table.swap(name, stored, fresh);
  return fresh;
}
