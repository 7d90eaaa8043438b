import { z } from "zod";
import type { Table } from "../../bucket/table.ts";
import { KiB } from "../../codec/bytes.ts";
import { MINUTE, SECOND } from "../../codec/clock.ts";
import { formatSize, sumOf } from "../../codec/quantities.ts";
import { isServed } from "../../contract/path-states.ts";
import { Count, Time } from "../../contract/values.ts";
import { NarthexError } from "../../errors.ts";
import type { Cache } from "../cache.ts";
import { pathCatalog } from "../paths/catalog.ts";
import type { QuotaMemo } from "../store.ts";
import { COUNT_BUDGET } from "./contents.ts";
import { measuredIn, readStats } from "./sizes.ts";
import { noTotals } from "./totals.ts";

// One exact counter would let a cache take one push a second. So a job weighs the cache after pushes,
// and each isolate adds what it has admitted since.

const WeightSchema = z.object({ bytes: Count, paths: Count, at: Time });

type Weight = z.infer<typeof WeightSchema>;

/** A compressor may make a file a little larger than its NAR. */
const EXPANSION = { share: 1.01, bytes: KiB };

function weights(cache: Cache): Table<Weight, "weight"> {
  return cache.table("state", WeightSchema, { isExpendable: true });
}

/** The sum of the compressed sizes, as `max_size` counts it. */
async function weigh(cache: Cache): Promise<Weight> {
  const weight = { bytes: 0, paths: 0, at: cache.store.clock.now() };
  for await (const { state, storedSize } of pathCatalog(cache).scan()) {
    weight.paths++;
    if (isServed(state)) weight.bytes += storedSize;
  }
  return weight;
}

export async function saveWeight(cache: Cache): Promise<void> {
  await weights(cache).put("weight", await weigh(cache));
}

/** Paths may have gone since the last weighing, so a figure of more than `alarming` is checked. */
export async function usedOfQuota(cache: Cache, alarming: number): Promise<number> {
  const saved = await weights(cache).get("weight");
  const weight = saved ?? (await lastMeasured(cache));
  const used = withAdmitted(cache, weight);
  if (saved && used <= alarming) return used;
  await askToWeigh(cache);
  const isSoonWeighed = (await pathCatalog(cache).roughSize()) <= COUNT_BUDGET.paths;
  return isSoonWeighed ? withAdmitted(cache, await weigh(cache)) : used;
}

/** Throws unless the cache's limits leave room for a NAR file of this size. */
export async function requireRoom(cache: Cache, size: number): Promise<void> {
  const { maxPathSize = Number.POSITIVE_INFINITY, quota } = cache.settings.limits ?? {};
  if (size > maxPathSize * EXPANSION.share + EXPANSION.bytes) {
    const sizes = `${formatSize(size)}, and this cache's max_path_size is ${formatSize(maxPathSize)}`;
    throw new NarthexError("too-large", `the NAR file has ${sizes}`);
  }
  if (quota === undefined) return;
  const used = await usedOfQuota(cache, quota - size);
  if (used + size <= quota) return;
  throw new NarthexError(
    "too-large",
    `the cache ${cache.name} has used ${formatSize(used)} of its quota of ${formatSize(quota)}, and ` +
      `has no room for ${formatSize(size)} more; narthex du shows what takes the room`,
  );
}

/** The same for a path that is about to be recorded, and so takes that room. */
export async function takeRoom(cache: Cache, size: number): Promise<void> {
  await requireRoom(cache, size);
  if (cache.settings.limits?.quota === undefined) return;
  memoOf(cache).admitted.push({ at: cache.store.clock.now(), size });
  await askToWeigh(cache);
}

function withAdmitted(cache: Cache, { bytes, at }: Weight): number {
  const since = memoOf(cache).admitted.filter((each) => each.at >= at);
  return bytes + sumOf(since, ({ size }) => size);
}

async function lastMeasured(cache: Cache): Promise<Weight> {
  const { at = 0, totals = noTotals() } = measuredIn(await readStats(cache.store), cache) ?? {};
  return { bytes: totals.plainBytes, paths: totals.paths, at };
}

/** Every push is followed by a weighing, which a larger cache waits longer for. */
async function askToWeigh(cache: Cache): Promise<void> {
  const { store } = cache;
  const memo = memoOf(cache);
  if (store.clock.now() < memo.weighsAt) return;
  memo.weighsAt = store.clock.now() + MINUTE;
  const { paths, at } = (await weights(cache).get("weight")) ?? (await lastMeasured(cache));
  memo.admitted = memo.admitted.filter((each) => each.at >= at);
  const minutes = Math.ceil((paths + 1) / COUNT_BUDGET.paths);
  memo.weighsAt = store.clock.now() + minutes * MINUTE;
  await store.enqueue([{ type: "weigh", cache: cache.id }], (minutes * MINUTE) / SECOND);
}

function memoOf({ store, id }: Cache): QuotaMemo {
  const memo = store.memory.quotas.get(id) ?? { admitted: [], weighsAt: 0 };
  store.memory.quotas.set(id, memo, 1);
  return memo;
}
