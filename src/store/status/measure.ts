import { isServed } from "../../contract/path-states.ts";
import type { Cache } from "../cache.ts";
import { bucketSizeOf, narCatalog } from "../nars/catalog.ts";
import { pathCatalog } from "../paths/catalog.ts";
import { Ranker, type Ranking } from "../queries/ranking.ts";
import { SCAN_BUDGET } from "../queries/search.ts";
import { countPath, noTotals, type Totals } from "./totals.ts";

export interface Measurement {
  readonly totals: Totals;
  /** Only of a cache that one request cannot sort. */
  readonly ranking: Ranking | undefined;
}

/** From the catalogs, which a collection has just brought up to date. */
export async function measureCache(cache: Cache): Promise<Measurement> {
  const now = cache.store.clock.now();
  const totals = noTotals();
  const ranker = new Ranker();
  let records = 0;
  for await (const summary of pathCatalog(cache).recall()) {
    records++;
    if (!isServed(summary.state)) continue;
    countPath(totals, summary, now);
    ranker.offer(summary);
    if (summary.state === "ingested") continue;
    totals.plainBytes += summary.storedSize;
    totals.storedBytes += summary.storedSize;
  }
  for await (const entry of narCatalog(cache).recall()) {
    if (entry.kind === "recipe" && !entry.withdrawn) totals.plainBytes += entry.wholeSize;
    totals.storedBytes += bucketSizeOf(entry);
  }
  return { totals, ranking: records > SCAN_BUDGET.paths ? ranker.finish(now) : undefined };
}
