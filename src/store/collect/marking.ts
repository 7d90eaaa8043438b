import { DoubleCheckedBucket } from "../../bucket/double-checked.ts";
import { listAll } from "../../bucket/objects.ts";
import { loadHashes, type Pile } from "../../bucket/piles.ts";
import type { Table } from "../../bucket/table.ts";
import type { Digest } from "../../castore/digest.ts";
import { MINUTE } from "../../codec/clock.ts";
import { mapAhead } from "../../codec/concurrency.ts";
import { shortHash } from "../../codec/short-hashes.ts";
import { isNarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import { checkedCaches } from "../caches/checked.ts";
import { walkCaches } from "../caches/walk.ts";
import { cutoffOf, type Run, type Step } from "../jobs/collection-run.ts";
import { type NarSummary, narCatalog } from "../nars/catalog.ts";
import { contentPins, leasesOf } from "../retention/content-roots.ts";
import { versionOf } from "../retention/needs.ts";
import { isInForce } from "../retention/pin.ts";
import type { Store } from "../store.ts";
import { contentDigests, heldBy, unlessDamaged } from "./holdings.ts";
import { MarkWriter } from "./marks.ts";
import { goneNars } from "./purge.ts";

/** Allows for the bucket's clock, and for writes that were in flight when the run began. */
const CLOCK_MARGIN = 20 * MINUTE;

/** What was written before this time was there for the run to mark. */
export function settledBefore(run: Run): number {
  return run.startedAt - CLOCK_MARGIN;
}

/** The versions of the later recipes and aliases that were marked all the same. */
function markedLately(cache: Cache, { piles }: Step): Pile<number> {
  return piles.pile(`marked-lately/${cache.id}/`);
}

/** The names of all the recipes that were marked. */
export function markedNars(cache: Cache, { piles }: Step): Pile<number> {
  return piles.pile(`marked/${cache.id}/`);
}

/**
 * Marks what recipes, pins and leases hold. Every recipe counts, whether or not a path has been
 * published with it yet. Returns whether it got to the end.
 */
export async function mark(store: Store, step: Step): Promise<boolean> {
  const { run, isSpent } = step;
  const marks = new MarkWriter(store.bucket, run);

  async function* markCache(cache: Cache, from = ""): AsyncGenerator<string> {
    // The first release saved a whole key, which would sort after every name.
    const after = isNarName(from) ? from : undefined;
    // A real run has deleted these already, and forgotten them.
    const gone = await loadHashes(goneNars(cache, step));
    const follow = async (entry: NarSummary) => ({
      entry,
      held: gone.has(entry.name) ? undefined : await heldBy(cache, run, entry),
    });
    for await (const { entry, held } of mapAhead(narCatalog(cache).scan(after), follow)) {
      if (held) await marks.add(held.needed, held.lingering);
      if (entry.kind !== "alias") await markedNars(cache, step).add(shortHash(entry.name));
      if (entry.changedAt >= settledBefore(run))
        await markedLately(cache, step).add(
          shortHash(versionOf(cache.nars.prefix + entry.name, entry.etag)),
        );
      yield entry.name;
    }
  }

  const walk = async (): Promise<boolean> => {
    if (run.after === undefined)
      run.cursor = await walkCaches(store, run.cursor, isSpent, markCache);
    if (run.cursor) return false;
    for await (const [key, digests] of readHolds(store, run, { after: run.after })) {
      await marks.add(digests);
      run.after = key;
      if (isSpent()) return false;
    }
    return true;
  };
  const isFinished = await walk();
  await marks.flush();
  return isFinished;
}

/** What the recipes, pins and leases hold that have arrived since the marking. */
export async function* heldSinceMarking(
  store: Store,
  step: Step,
): AsyncGenerator<readonly string[]> {
  const { run } = step;
  for (const cache of await checkedCaches(store)) {
    for await (const { needed, lingering } of mapAhead(arrivalsIn(cache, step), (entry) =>
      heldBy(cache, run, entry),
    ))
      yield [...needed, ...lingering];
  }
  for await (const [, digests] of readHolds(store, run, { since: settledBefore(run) }))
    yield digests;
}

/** The recipes and aliases that have been written since the marking. */
export async function* arrivalsIn(cache: Cache, step: Step): AsyncGenerator<NarSummary> {
  const marked = await loadHashes(markedLately(cache, step));
  const since = settledBefore(step.run);
  yield* narCatalog(cache).changes(
    ({ key, etag, writtenAt }) => writtenAt < since || marked.has(versionOf(key, etag)),
  );
}

/** Each lease and pin on castore content, by its key, with what it holds. */
async function* readHolds(
  store: Store,
  run: Run,
  { after, since = Number.NEGATIVE_INFINITY }: { after?: string | undefined; since?: number },
): AsyncGenerator<[string, Digest[]]> {
  async function* read<T, Name extends string>(
    table: Table<T, Name>,
    digestsOf: (value: T) => Promise<Digest[]>,
    endedBy = Number.NEGATIVE_INFINITY,
  ): AsyncGenerator<[string, Digest[]]> {
    if (after && after > table.prefix && !after.startsWith(table.prefix)) return;
    const rows = listAll(new DoubleCheckedBucket(store.bucket), {
      prefix: table.prefix,
      after: after?.startsWith(table.prefix) ? after : undefined,
    });
    yield* mapAhead(rows, async (row): Promise<[string, Digest[]]> => {
      if (row.writtenAt < since || row.writtenAt <= endedBy) return [row.key, []];
      const held = await unlessDamaged(run, async () => {
        const value = await table.get(row.key.slice(table.prefix.length) as Name);
        return value && digestsOf(value);
      });
      return [row.key, held ?? []];
    });
  }
  const { castore, settings } = store;
  yield* read(
    leasesOf(store),
    (content) => contentDigests(castore, content),
    cutoffOf(run, settings.grace),
  );
  yield* read(contentPins(store), async (pin) =>
    isInForce(pin, run.startedAt) ? contentDigests(castore, pin.target) : [],
  );
}
