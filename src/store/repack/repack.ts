import { GiB } from "../../codec/bytes.ts";
import { SUFFIXES } from "../../codec/compression/names.ts";
import { sumOf } from "../../codec/quantities.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import { asRecipe } from "../documents/recipe.ts";
import { cutoffOf, type Run, type Step } from "../jobs/collection-run.ts";
import { sendErrands } from "../jobs/errands.ts";
import { loadChain, readRecipe, requireRecipe } from "../nars/chain.ts";
import { isReproducible } from "../nars/read-file.ts";
import { followRecipe } from "../repair/spread.ts";
import { isPassedOver, passOver, type Rewrite, type Rewritten, rewriteRecipe } from "./attempt.ts";
import { dealShelves } from "./deal.ts";
import { encodeAgainst, WORTHWHILE } from "./delta.ts";
import { emptyDeleted, onTwinOfBase } from "./lost-bases.ts";
import { Anchors, byResemblance, type Relative, resemblanceOf } from "./relatives.ts";
import { type Item, isLive, loadShelf, type Shelf, type ShelfRow } from "./shelf.ts";
import { packLoose, restoreWhole } from "./whole.ts";

// The newest NAR of a line is whole, keyframes lean on it, and leaves lean on keyframes. When a
// newer one comes, only the keyframes and the former newest are encoded again.
//
// Every step leaves the bucket in order, so a run that is cut short just goes through its shelf again.

/** Encoding more keyframes for each new version costs more than leaving their anchor whole. */
const MAX_KEYFRAMES = 3;

/** A larger NAR is encoded once at most in one step, to stay within the limit on CPU. */
const MAX_TRIAL_BYTES = GiB;

/** Of format 1, in one run. Until the next run those NARs are stored twice. */
const MAX_PACKED_BYTES = 64 * GiB;

/** A sketch is a small sample, so resemblances must differ by this much to mean anything. */
const CLEARLY_CLOSER = 1 / 8;
/** From here on, two NARs of one line are of different branches. */
const ANOTHER_BRANCH = 1 / 4;
/** How far back a line is searched for the branch that a NAR continues. */
const MAX_PREDECESSORS = 16;
const MAX_TWIN_CANDIDATES = 3;

/** Yields the shelf that it is at, whenever it has changed something. */
export async function* repackCache(
  cache: Cache,
  step: Step,
  from?: string,
): AsyncGenerator<string> {
  const { run, piles } = step;
  const prefix = `shelves/${cache.id}/`;
  // Shelves that do not tell of every switch could let a chain grow too deep.
  if (!from || step.isRetry) {
    piles.drop(prefix);
    await dealShelves(cache, run.id, (name) => piles.pile(`${prefix}${name}/`));
  }
  for (const label of piles.labels(prefix)) {
    const rows = piles.pile<ShelfRow>(label);
    const shelf = await loadShelf(rows.read());
    for await (const _ of new Repacker(cache, run, shelf).steps()) {
      for (const { summary, paths } of shelf.changed)
        for (const row of [summary, ...paths]) await rows.add(row);
      shelf.changed.clear();
      yield label;
    }
    piles.drop(label);
    yield label;
  }
}

class Repacker {
  readonly #cache: Cache;
  readonly #run: Run;
  readonly #shelf: Shelf;

  constructor(cache: Cache, run: Run, shelf: Shelf) {
    this.#cache = cache;
    this.#run = run;
    this.#shelf = shelf;
  }

  async *steps(): AsyncGenerator<void> {
    const { items } = this.#shelf;
    for (const item of items) yield* this.#heal(item);
    const anchors = new Anchors();
    for (const item of items) {
      await this.#updateRecords(item);
      const { name, damaged, withdrawn } = item.summary;
      const isUnused = !isLive(item) && this.#shelf.dependantsOf(item).length === 0;
      if (damaged || withdrawn === "deleted" || isUnused) continue;
      const mayChange = !isPassedOver(this.#cache, this.#run, name);
      if (mayChange && item.summary.isLoose) yield* this.#pack(item);
      const closest = anchors.closestTo(item);
      const anchor = closest && !this.#headsBranch(item, closest) ? closest : undefined;
      if (mayChange)
        yield* item.summary.base ? this.#tendDelta(item, anchor) : this.#tendWhole(item, anchor);
      const { base, profile, unlike } = item.summary;
      const staysWhole = !anchor || unlike !== undefined || item.isWanted;
      if (isLive(item) && !base && profile && staysWhole) anchors.add(item);
    }
    for (const item of items) yield* this.#emptyIfDeleted(item);
    // A delta that was pushed again has had its turn before its base.
    for (const item of items) yield* this.#renewFile(item);
  }

  /** Whether the anchor continues an older NAR, and not this one, which may have successors yet. */
  #headsBranch(item: Item, anchor: Relative): boolean {
    if (item.summary.base) return false;
    return this.#shelf
      .predecessorsOf(item, MAX_PREDECESSORS)
      .some((older) => resemblanceOf(older, anchor.item) >= anchor.resemblance + ANOTHER_BRANCH);
  }

  async *#heal(item: Item): AsyncGenerator<void> {
    const { name, damaged, base, withdrawn } = item.summary;
    const present = this.#shelf.baseOf(item);
    if (!damaged || !base || withdrawn === "deleted" || (present && !present.summary.damaged))
      return;
    if (isPassedOver(this.#cache, this.#run, name)) return;
    const whole = this.#shelf.items.filter(
      (each) => isLive(each) && !each.summary.base && !each.summary.damaged,
    );
    const candidates = byResemblance(item, whole)
      .slice(0, MAX_TWIN_CANDIDATES)
      .map((each) => each.item.summary.name);
    const outcome = await this.#rewrite(item, "deltas", (old) =>
      onTwinOfBase(this.#cache, old, candidates),
    );
    if (typeof outcome === "string") return;
    yield await sendErrands(this.#cache.store, [
      { type: "spread-damage", cache: this.#cache.id, recipe: name },
    ]);
  }

  /** Damaged deltas cannot be encoded anew, and would keep a deleted base's bytes for ever. */
  async *#emptyIfDeleted(item: Item): AsyncGenerator<void> {
    const { summary } = item;
    if (summary.withdrawn !== "deleted" || (summary.damaged && summary.packedSize === 0)) return;
    const deltas = this.#shelf
      .dependantsOf(item)
      .flatMap((each) => [each, ...this.#shelf.dependantsOf(each)]);
    const isLost = ({ summary }: Item): unknown =>
      summary.damaged || summary.withdrawn === "deleted";
    if (!deltas.some((each) => each.summary.damaged) || !deltas.every(isLost)) return;
    const emptied = await emptyDeleted(this.#cache, this.#run, summary);
    if (emptied) yield this.#shelf.update(item, emptied);
  }

  async *#pack(item: Item): AsyncGenerator<void> {
    if (this.#run.packedBytes >= MAX_PACKED_BYTES) return;
    this.#run.packedBytes += item.summary.narSize;
    yield void (await this.#rewrite(item, "packed", (old) => packLoose(this.#cache, old)));
  }

  async *#tendWhole(item: Item, anchor: Relative | undefined): AsyncGenerator<void> {
    const { deltas, grace } = this.#cache.store.settings;
    const { unlike = -1, profile } = item.summary;
    const isFresh = item.pushedAt > cutoffOf(this.#run, grace);
    if (!deltas || !profile || !anchor || anchor.resemblance <= unlike || item.isWanted || isFresh)
      return;
    const outcome = yield* this.#leanOn(item, anchor);
    if (outcome === "declined") await this.#noteUnlike(item, anchor);
    // A keyframe that fails would otherwise be met again at each resumption.
    if (outcome === "failed") passOver(this.#cache, this.#run, item.summary.name);
    yield;
  }

  async *#tendDelta(item: Item, anchor: Relative | undefined): AsyncGenerator<void> {
    const { deltas } = this.#cache.store.settings;
    const base = this.#shelf.baseOf(item);
    const root = (base && this.#shelf.baseOf(base)) ?? base;
    const isSuperseded = anchor || (root && isLive(root) && this.#shelf.isNewer(root, item));
    let mustBeWhole = isLive(item) && (item.isWanted || !deltas || !isSuperseded);
    // A damaged keyframe cannot leave a deleted base, so its leaves must leave it.
    const needed = base?.summary.damaged ? [base, root] : [base];
    if (!mustBeWhole && needed.some((each) => each?.summary.withdrawn === "deleted")) {
      const outcome = anchor ? yield* this.#leanOn(item, anchor) : "declined";
      mustBeWhole = outcome === "declined";
      if (outcome === "failed") passOver(this.#cache, this.#run, item.summary.name);
      if (!mustBeWhole) return yield;
    }
    if (mustBeWhole)
      return yield void (await this.#rewrite(item, "restored", (old) =>
        restoreWhole(this.#cache, old),
      ));
    if (base && anchor && anchor.item !== root) yield* this.#moveCloser(item, base, anchor);
    yield* this.#renewFile(item);
  }

  /** A large delta may have been made when its own branch had nothing newer. */
  async *#moveCloser(item: Item, base: Item, anchor: Relative): AsyncGenerator<void> {
    const { packedSize, unlike = -1 } = item.summary;
    const most = packedSize - this.#cache.store.settings.packing.leastSaving;
    const isCloser = anchor.resemblance >= resemblanceOf(item, base) + CLEARLY_CLOSER;
    if (most <= 0 || !isCloser || anchor.resemblance <= unlike) return;
    if ((await this.#encode(item, anchor.item, most)) === "declined")
      await this.#noteUnlike(item, anchor);
    yield;
  }

  /** Learns what a delta's file has become, after a change of its base or of the encoder. */
  async *#renewFile(item: Item): AsyncGenerator<void> {
    const { summary } = item;
    if (!isLive(item) || summary.damaged || isPassedOver(this.#cache, this.#run, summary.name))
      return;
    if (isReproducible(summary, this.#shelf.baseOf(item)?.summary.file)) return;
    yield void (await this.#rewrite(item, "deltas", async ({ recipe: { storage } }) => ({
      storage,
    })));
  }

  /** As a leaf if that is cheap and nothing leans on it, and otherwise as a keyframe. */
  async *#leanOn(
    item: Item,
    { item: anchor, resemblance }: Relative,
  ): AsyncGenerator<void, Rewritten> {
    const shelf = this.#shelf;
    const keyframes = shelf
      .dependantsOf(item)
      .filter((each) => shelf.dependantsOf(each).length > 0);
    if (keyframes.length > MAX_KEYFRAMES) return "declined";
    // The least alike goes first, since it is the likeliest to call the whole thing off.
    for (const { item: keyframe } of byResemblance(anchor, keyframes).reverse()) {
      const outcome = await this.#encode(keyframe, anchor);
      if (typeof outcome === "string") return outcome;
      yield;
    }
    const usable = shelf
      .dependantsOf(anchor)
      .filter((each) => isLive(each) && !each.summary.damaged);
    const [keyframe] = byResemblance(item, usable);
    // Builds that are all alike would each pay again for what they do not share with the keyframe.
    const beginsGroup =
      resemblance >= 1 - CLEARLY_CLOSER &&
      resemblance >= (keyframe?.resemblance ?? 0) + ANOTHER_BRANCH;
    if (
      keyframe &&
      !beginsGroup &&
      shelf.dependantsOf(item).length === 0 &&
      item.summary.narSize <= MAX_TRIAL_BYTES
    ) {
      const outcome = await this.#encode(item, keyframe.item, this.#averageCost(keyframe.item));
      if (outcome !== "declined") return outcome;
    }
    return this.#encode(item, anchor);
  }

  /** A keyframe grows as its anchor drifts away, so it counts halfway to the most that it may take. */
  #averageCost(keyframe: Item): number {
    const { packedSize, wholeSize } = keyframe.summary;
    const leaves = this.#shelf.dependantsOf(keyframe);
    const total =
      (packedSize + WORTHWHILE * wholeSize) / 2 +
      sumOf(leaves, ({ summary }) => summary.packedSize);
    return total / (leaves.length + 1);
  }

  #encode(item: Item, base: Item, maxBytes = Number.POSITIVE_INFINITY): Promise<Rewritten> {
    const cache = this.#cache;
    const most = Math.min(maxBytes, WORTHWHILE * item.summary.wholeSize);
    const encode: Rewrite = async (old) =>
      encodeAgainst(
        cache,
        await loadChain(cache, old),
        await loadChain(cache, await requireRecipe(cache, base.summary.name)),
        most,
      );
    return this.#rewrite(item, "deltas", encode, [base.summary.name]);
  }

  async #rewrite(
    item: Item,
    tally: keyof Run["repacked"],
    rewrite: Rewrite,
    relatives?: NarName[],
  ): Promise<Rewritten> {
    const outcome = await rewriteRecipe(this.#cache, this.#run, item.summary, rewrite, relatives);
    if (typeof outcome === "string") return outcome;
    this.#shelf.update(item, outcome);
    this.#run.repacked[tally]++;
    await this.#updateRecords(item);
    return outcome;
  }

  async #noteUnlike(item: Item, { resemblance }: Relative): Promise<void> {
    const old = await readRecipe(this.#cache, item.summary.name);
    if (!old || old.recipe.storage.form === "loose") return;
    const recipe = { ...old.recipe, storage: { ...old.recipe.storage, unlike: resemblance } };
    const swapped = asRecipe(old.name, await this.#cache.nars.swap(old.name, old, recipe));
    if (swapped) this.#shelf.update(item, swapped);
  }

  /** Also makes up for a step that was cut short, and for a lost message about damage. */
  async #updateRecords({ summary, paths }: Item): Promise<void> {
    for (const path of paths) {
      const namesOldFile = path.file !== summary.file && path.file.endsWith(SUFFIXES.zstd);
      if (!namesOldFile && (path.state === "damaged") === Boolean(summary.damaged)) continue;
      await followRecipe(this.#cache, path.hash, summary.name);
      path.file = summary.file;
    }
  }
}
