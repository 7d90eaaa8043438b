import { mapConcurrently, toArray } from "../../codec/concurrency.ts";
import { sumOf } from "../../codec/quantities.ts";
import { type Cache, openCache } from "../cache.ts";
import type { Recipe } from "../documents/recipe.ts";
import { PACKS_PREFIX, packsOf } from "../documents/storage.ts";
import { cutoffOf, type Step } from "../jobs/collection-run.ts";
import { type RecipeSummary, summariseRecipe } from "../nars/catalog.ts";
import { requireRecipe } from "../nars/chain.ts";
import type { Store } from "../store.ts";
import { isPassedOver, passOver, rewriteRecipe } from "./attempt.ts";
import { borrow } from "./borrow.ts";
import { chooseHolders, type HolderRow, ownedBy } from "./holders.ts";

// The same NAR in two caches, or one large file in two NARs, is stored once by letting the smaller
// recipe borrow the larger one's frames. Its file stays the same byte for byte, so nobody can tell.
//
// A pack stays only while some recipe reads all of it. Once none does, its borrowers copy out what
// they need, so the bytes of a deleted or repacked NAR do not outstay it.

/** Borrowing rewrites the rest of a pack, which is not worth it for a smaller share than this. */
const LEAST_SHARE = 1 / 32;

interface Holder {
  readonly cache: Cache;
  summary: RecipeSummary;
}

/** Yields whenever it has changed something. */
export async function* shareFrames(store: Store, step: Step): AsyncGenerator<void> {
  const { run, piles } = step;
  const rows = piles.pile<HolderRow>("share/holders");
  const otherOwners = piles.pile<string>("share/owners");
  if (run.after === undefined || step.isRetry) {
    piles.drop("share/");
    await chooseHolders(store, run.id, rows, otherOwners);
    run.after = "chosen";
  }
  const holders = await loadHolders(store, rows.read());
  const owners = new Map((await toArray(otherOwners.read())).map((pack) => [pack, 1]));
  const countOwner = (summary: RecipeSummary, change: number): void => {
    for (const pack of ownedBy(summary)) owners.set(pack, (owners.get(pack) ?? 0) + change);
  };
  for (const { summary } of holders) countOwner(summary, 1);

  const lenders = new Map<string, { holder: Holder; place: string }>();
  for (const holder of holders) {
    const { cache, summary } = holder;
    // A twin's lead is followed in everything, or two lenders could pull a recipe back and forth.
    const [whole] = summary.shareables;
    const shareables = whole && lenders.has(whole.key) ? [whole] : summary.shareables;
    const offers = shareables.flatMap(({ key, place, storedSize }) => {
      const lender = lenders.get(key);
      return lender && lender.place !== place ? [{ key, lender: lender.holder, storedSize }] : [];
    });
    const isWorthwhile =
      summary.writtenAt <= cutoffOf(run, store.settings.grace) &&
      sumOf(offers, ({ storedSize }) => storedSize) >=
        Math.max(store.settings.packing.leastSaving, LEAST_SHARE * summary.packedSize);
    const isStranded = Object.keys(summary.packs).some((pack) => !owners.get(pack));
    if ((isWorthwhile || isStranded) && !isPassedOver(cache, run, summary.name)) {
      countOwner(summary, -1);
      const outcome = await rewriteRecipe(cache, run, summary, async (named) => {
        const { recipe } = named;
        if (!(await hasItsPacks(store, recipe))) return undefined;
        const loans = await mapConcurrently(
          Map.groupBy(offers, ({ lender }) => lender),
          async ([{ cache, summary }, offered]) => {
            const lender = (await requireRecipe(cache, summary.name)).recipe;
            const keys = offered.map(({ key }) => key);
            return (await hasItsPacks(store, lender)) ? [{ lender, keys }] : [];
          },
        );
        const storage = await borrow(store, recipe, loans.flat(), (pack) =>
          Boolean(owners.get(pack)),
        );
        return (
          storage && { storage: { ...storage, unsharedSize: summariseRecipe(named).bucketSize } }
        );
      });
      if (typeof outcome !== "string") {
        holder.summary = summariseRecipe(outcome);
        await rows.add({ cache: cache.id, summary: holder.summary });
        run.repacked.shared++;
      }
      // Frames that were alike only by their keys would otherwise be tried at each resumption.
      if (outcome === "declined") passOver(cache, run, summary.name);
      countOwner(holder.summary, 1);
      yield;
    }
    for (const { key, place } of holder.summary.shareables)
      if (!lenders.has(key)) lenders.set(key, { holder, place });
  }
  piles.drop("share/");
}

/** An ingestion that met a sweep leaves a recipe without its pack, until it is tried again. */
async function hasItsPacks({ bucket }: Store, { storage }: Recipe): Promise<boolean> {
  const { packSizes = {} } = packsOf(storage);
  const packs = await mapConcurrently(Object.keys(packSizes), (id) =>
    bucket.head(PACKS_PREFIX + id),
  );
  return packs.every(Boolean);
}

/** Largest first, in an order that no rewriting changes. A later row replaces an earlier one. */
async function loadHolders(store: Store, rows: AsyncIterable<HolderRow>): Promise<Holder[]> {
  const holders = new Map<string, Holder>();
  for await (const { cache, summary } of rows)
    holders.set(`${cache}/${summary.name}`, { cache: openCache(store, cache), summary });
  return [...holders]
    .sort(
      ([nameA, a], [nameB, b]) => b.summary.narSize - a.summary.narSize || (nameA < nameB ? -1 : 1),
    )
    .map(([, holder]) => holder);
}
