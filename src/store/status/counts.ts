import { PAGE_SIZE } from "../../bucket/bucket.ts";
import { hasObjects } from "../../bucket/objects.ts";
import type { Row } from "../../bucket/table.ts";
import { firstNames } from "../../bucket/table.ts";
import { mapConcurrently } from "../../codec/concurrency.ts";
import type { ReportedState } from "../../contract/path-states.ts";
import { REPORTED_STATES } from "../../contract/path-states.ts";
import type { Cache } from "../cache.ts";
import type { ClaimName } from "../documents/claim.ts";
import { splitClaimName } from "../documents/claim.ts";
import { reportsOf } from "../paths/reports.ts";

/** Counting costs a list for each thousand, so it stops here. */
export const MAX_COUNT = 10 * PAGE_SIZE;

export interface PathCounts extends Record<"pending" | ReportedState, number> {
  readonly oldestPendingAt?: number | undefined;
}

/** Up to this many claims are each checked against their record. */
const MAX_CHECKED = 24;

export async function countPaths(cache: Cache): Promise<PathCounts> {
  // Pending first: a path gains its report before it loses its claim.
  const pending = await findPending(cache);
  const count = async (state: ReportedState): Promise<number> =>
    (await firstNames(reportsOf(cache, state).list(), MAX_COUNT)).length;
  const isTroubled = await hasObjects(cache.bucket, `${cache.prefix}reports/`);
  const [rejected = 0, unchunked = 0, damaged = 0] = isTroubled
    ? await mapConcurrently(REPORTED_STATES, count)
    : [];
  const oldestPendingAt = pending.length > 0 ? Math.min(...pending) : undefined;
  return { pending: pending.length, rejected, unchunked, damaged, oldestPendingAt };
}

/** When each was pushed. A push that died before it wrote its record leaves a claim for some minutes, and no path. */
async function findPending(cache: Cache): Promise<number[]> {
  const claims: Row<ClaimName>[] = [];
  for await (const row of cache.claims.list()) if (claims.push(row) === MAX_COUNT) break;
  if (claims.length > MAX_CHECKED)
    return [
      ...new Map(
        claims.map(({ name, writtenAt }) => [splitClaimName(name).path, writtenAt]),
      ).values(),
    ];
  const times = await mapConcurrently(claims, async ({ name }) => {
    const { path, claim } = splitClaimName(name);
    const record = (await cache.paths.readToHeal(path))?.value;
    return record?.claim === claim ? [record.pushedAt] : [];
  });
  return times.flat();
}
