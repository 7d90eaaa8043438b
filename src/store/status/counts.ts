import { PAGE_SIZE } from "../../bucket/bucket.ts";
import { firstNames } from "../../bucket/table.ts";
import { mapConcurrently } from "../../codec/concurrency.ts";
import type { ReportedState } from "../../contract/path-states.ts";
import type { Cache } from "../cache.ts";
import { splitClaimName } from "../documents/claim.ts";
import { reportsOf } from "../paths/reports.ts";

/** Counting costs a list for each thousand, so it stops here. */
export const MAX_COUNT = 10 * PAGE_SIZE;

export type PathCounts = Record<"pending" | ReportedState, number>;

/** Up to this many claims are each checked against their record. */
const MAX_CHECKED = 24;

export async function countPaths(cache: Cache): Promise<PathCounts> {
  // Pending first: a path gains its report before it loses its claim.
  const pending = await countPending(cache);
  const count = async (state: ReportedState): Promise<number> =>
    (await firstNames(reportsOf(cache, state).list(), MAX_COUNT)).length;
  const [rejected, unchunked, damaged] = await Promise.all([
    count("rejected"),
    count("unchunked"),
    count("damaged"),
  ]);
  return { pending, rejected, unchunked, damaged };
}

/** A push that died before it wrote its record leaves a claim for some minutes, and no path. */
async function countPending(cache: Cache): Promise<number> {
  const claims = (await firstNames(cache.claims.list(), MAX_COUNT)).map(splitClaimName);
  if (claims.length > MAX_CHECKED) return new Set(claims.map(({ path }) => path)).size;
  const isRecorded = await mapConcurrently(
    claims,
    async ({ path, claim }) => (await cache.paths.readToHeal(path))?.value?.claim === claim,
  );
  return isRecorded.filter(Boolean).length;
}
