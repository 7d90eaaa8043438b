import { z } from "zod";
import type { Table } from "../../bucket/table.ts";
import { MINUTE } from "../../codec/clock.ts";
import { shortHash } from "../../codec/short-hashes.ts";
import { Count, Time } from "../../contract/values.ts";
import { lineOf } from "../../delta/lines.ts";
import type { StorePath } from "../../nix/store-path.ts";
import { hashPart } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import type { PatchJob } from "../documents/job.ts";
import type { Counts } from "../documents/usage-counts.ts";
import { dayOf } from "../status/totals.ts";
import { readCounts } from "../status/usage.ts";

/** For callers without a token, all together. Each order is one invocation at most. */
export const STRANGERS_ORDERS_A_DAY = 24;
/** A closure's root is pushed last, and its members may still be pending. */
const AHEAD_SECONDS = 2;
const ROOTS_MEMORY = MINUTE;

const LedgerSchema = z.object({
  /** Until when a job is at work. One at a time writes, so that each knows how much room is left. */
  lockedUntil: Time.optional(),
  strangers: z.object({ day: Time, orders: Count }).optional(),
});

export function ledgerOf(cache: Cache): Table<z.infer<typeof LedgerSchema>, "patches"> {
  return cache.table("state", LedgerSchema, { isExpendable: true });
}

/** Has patches and manifests made and kept. Returns whether the order was taken. */
export async function orderPatches(
  cache: Cache,
  order: Pick<PatchJob, "roots" | "patches" | "hadToken">,
  delaySeconds?: number,
): Promise<boolean> {
  if (!order.hadToken && !(await countStrangersOrder(cache))) return false;
  await cache.store.enqueue([{ type: "make-patches", cache: cache.id, ...order }], delaySeconds);
  return true;
}

async function countStrangersOrder(cache: Cache): Promise<boolean> {
  const day = dayOf(cache.store.clock.now());
  const stored = await ledgerOf(cache).readToHeal("patches");
  const { strangers } = stored?.value ?? {};
  const orders = (strangers?.day === day ? strangers.orders : 0) + 1;
  if (orders > STRANGERS_ORDERS_A_DAY) return false;
  // Whoever loses the race is most likely one of a fleet that all want the same.
  const ledger = { ...stored?.value, strangers: { day, orders } };
  return (await ledgerOf(cache).swap("patches", stored, ledger)) !== undefined;
}

/** For a path that has just been ingested: machines that pulled one of its line will want it next. */
export async function patchAheadOfPush(cache: Cache, path: StorePath): Promise<void> {
  const last = (await recentRoots(cache))[shortHash(lineOf(path))];
  if (!last || last.path === hashPart(path)) return;
  const roots = [{ path: hashPart(path), from: last.path }];
  await orderPatches(cache, { roots, patches: [], hadToken: last.hadToken }, AHEAD_SECONDS);
}

/** For a pin that has moved, if anyone pulls from this cache. */
export async function patchAheadOfPin(
  cache: Cache,
  target: StorePath,
  former: StorePath | undefined,
): Promise<void> {
  if (target === former || Object.keys((await readCounts(cache)).roots).length === 0) return;
  const roots = [{ path: hashPart(target), from: former && hashPart(former) }];
  await orderPatches(cache, { roots, patches: [], hadToken: true });
}

/** Every ingestion asks, so an isolate reads them once a minute. */
async function recentRoots(cache: Cache): Promise<Counts["roots"]> {
  const { memory, clock } = cache.store;
  let known = memory.roots.get(cache.id);
  if (!known || clock.now() >= known.readAt + ROOTS_MEMORY) {
    known = { readAt: clock.now(), roots: (await readCounts(cache)).roots };
    memory.roots.set(cache.id, known, 1);
  }
  return { ...known.roots, ...memory.usage.of(cache.id).roots };
}
