import { isServed } from "../../contract/path-states.ts";
import type { NarName } from "../../nix/nar-name.ts";
import { NIX32_ALPHABET } from "../../nix/nix32.ts";
import type { PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { bucketSizeOf, narCatalog } from "../nars/catalog.ts";
import { visitPaths } from "../queries/search.ts";
import { countPath, isRecent, type Measured, noTotals, type Totals } from "./totals.ts";

/** Far less than a search may take, since someone waits for this at each look at the overview. */
export const COUNT_BUDGET = { paths: 5000, calls: 200 } as const;

/** Beyond the paths' own recipes and aliases, this leaves room for those that await deletion. */
const MAX_RECALLED = 4 * COUNT_BUDGET.paths;

interface Stored {
  readonly size: number;
  readonly base?: NarName | undefined;
}

export interface Contents extends Totals {
  /** Counted just now, scaled up from a part of the cache, or as the last collection found it. */
  readonly basis: "counted" | "sampled" | "measured";
  readonly measuredAt: number | undefined;
}

/** What a cache holds, as nearly as a bounded scan and the last collection can tell. */
export async function contentsOf(cache: Cache, measured: Measured | undefined): Promise<Contents> {
  const now = cache.store.clock.now();
  const measuredAt = measured?.at;
  if (measured && measured.totals.paths > COUNT_BUDGET.paths) {
    const pushes = measured.totals.pushes.filter(({ day }) => isRecent(day, now));
    return { ...measured.totals, pushes, basis: "measured", measuredAt };
  }
  const known = measured ? await recallStored(cache) : new Map<string, Stored>();
  const counted = new Set<NarName>();
  /** A delta needs its bases, even when their own paths have gone. */
  const countChain = (name: NarName): number => {
    if (counted.has(name)) return 0;
    counted.add(name);
    const { size = 0, base } = known.get(name) ?? {};
    return size + (base ? countChain(base) : 0);
  };
  const totals = noTotals();
  const nars = new Set<string>();
  const end = await visitPaths(
    cache,
    undefined,
    (summary) => {
      if (!isServed(summary.state)) return true;
      countPath(totals, summary, now);
      if (nars.has(summary.narHash)) return true;
      nars.add(summary.narHash);
      totals.plainBytes += summary.storedSize;
      // Only a collection makes deltas, so a NAR that the last one has not seen is whole.
      const { recipe, storedSize, bucketSize = storedSize } = summary;
      totals.storedBytes += recipe && known.has(recipe) ? countChain(recipe) : bucketSize;
      totals.storedBytes += known.get(summary.narHash)?.size ?? 0;
      return true;
    },
    COUNT_BUDGET,
  );
  const factor = end ? 1 / shareUpTo(end) : 1;
  return { ...scaled(totals, factor), basis: end ? "sampled" : "counted", measuredAt };
}

/** Each recipe by its name, and the aliases of each NAR by its hash. */
async function recallStored(cache: Cache): Promise<Map<string, Stored>> {
  const known = new Map<string, Stored>();
  for await (const entry of narCatalog(cache).recall()) {
    const size = bucketSizeOf(entry);
    if (entry.kind === "recipe") known.set(entry.name, { size, base: entry.base });
    if (entry.kind === "alias")
      known.set(entry.narHash, { size: size + (known.get(entry.narHash)?.size ?? 0) });
    if (known.size >= MAX_RECALLED) break;
  }
  return known;
}

/** Hashes are spread evenly, so those up to one are a fair sample, of a known share. */
function shareUpTo(hash: PathHash): number {
  const base = NIX32_ALPHABET.length;
  return [...hash].reduceRight((share, digit) => (share + NIX32_ALPHABET.indexOf(digit)) / base, 1);
}

function scaled(totals: Totals, factor: number): Totals {
  const scale = (amount: number): number => Math.round(amount * factor);
  return {
    paths: scale(totals.paths),
    narBytes: scale(totals.narBytes),
    plainBytes: scale(totals.plainBytes),
    storedBytes: scale(totals.storedBytes),
    pushes: totals.pushes.map(({ day, paths, narBytes }) => ({
      day,
      paths: scale(paths),
      narBytes: scale(narBytes),
    })),
  };
}
