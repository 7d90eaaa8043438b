import type { Table } from "../../bucket/table.ts";
import { DAY, dateOf } from "../../codec/clock.ts";
import { mapConcurrently } from "../../codec/concurrency.ts";
import { sumOf } from "../../codec/quantities.ts";
import { shortHash } from "../../codec/short-hashes.ts";
import type { Author } from "../../contract/audit.ts";
import type { RefusalCause } from "../../contract/usage.ts";
import {
  REFUSAL_CAUSES,
  STRANGERS_CAUSES,
  type Traffic,
  USAGE_DAYS,
  type Usage,
} from "../../contract/usage.ts";
import { lineOf } from "../../delta/lines.ts";
import { messageOf } from "../../errors.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { StorePath } from "../../nix/store-path.ts";
import { hashPart } from "../../nix/store-path.ts";
import { type Cache, openCache } from "../cache.ts";
import type { Counts } from "../documents/usage-counts.ts";
import {
  addCounts,
  CountsSchema,
  downloadKey,
  NO_TRAFFIC,
  noCounts,
  recentCounts,
  sumTraffic,
} from "../documents/usage-counts.ts";
import { useInterval } from "../paths/lookup.ts";
import type { Store } from "../store.ts";
import { WATCH } from "../unsaved-usage.ts";

function savedUsage(cache: Cache): Table<Counts, "usage"> {
  return cache.table("state", CountsSchema, { isExpendable: true });
}

/** Oldest first. */
function datesUpTo(now: number): string[] {
  return Array.from({ length: USAGE_DAYS }, (_, day) => dateOf(now - (USAGE_DAYS - 1 - day) * DAY));
}

/** What one request did. */
export interface Use extends Partial<Traffic> {
  /** Whether it used paths, as retention understands that. A hit does. */
  readonly usesPaths?: boolean;
  /** The NAR file that it downloaded whole. */
  readonly file?: NarName | undefined;
  /** The name of the kept patch or manifest that it was sent. */
  readonly kept?: string | undefined;
  /** The path whose manifest it asked for. */
  readonly root?: { readonly path: StorePath; readonly hadToken: boolean };
}

/** Counts at once, in memory. What it returns must be left to run after the response. */
export function countUse(
  { store, id, settings: { retention } }: Cache,
  { file, usesPaths, kept, root, ...traffic }: Use,
): Promise<void> | undefined {
  const { usage } = store.memory;
  const now = store.clock.now();
  const interval = retention ? useInterval(retention) : Number.POSITIVE_INFINITY;
  usage.add(id, {
    days: { [dateOf(now)]: { ...NO_TRAFFIC, ...traffic } },
    downloads: file ? { [downloadKey(file)]: [1, now] } : {},
    usedAt: usesPaths || traffic.hits ? { [interval]: now } : {},
    patches: kept ? { [shortHash(kept)]: now } : {},
    roots: root
      ? { [shortHash(lineOf(root.path))]: { ...root, path: hashPart(root.path), at: now } }
      : {},
  });
  return usage.beginsWatch(now) ? watch(store, now) : undefined;
}

/**
 * Takes back the miss that Nix's question before an upload was counted as. It causes no write, and
 * puts off one that is due, so that a push's questions and uploads are saved together.
 */
export function countUpload({ store, id }: Cache): Promise<void> | undefined {
  const { usage } = store.memory;
  const now = store.clock.now();
  usage.addIdly(id, { uploads: { [dateOf(now)]: 1 } });
  return usage.prolongsWatch(now) ? watch(store, now) : undefined;
}

const MAX_MESSAGE_LENGTH = 400;

/** The same for a push that did not get through. */
export function countRefusal(
  { store, id }: Cache,
  cause: RefusalCause,
  { by, message }: { by: Author | undefined; message: string },
): Promise<void> | undefined {
  const { usage } = store.memory;
  const at = store.clock.now();
  const counts = {
    refusals: { [`${dateOf(at)} ${cause}`]: 1 },
    lastRefusals: { [cause]: { at, by, message: message.slice(0, MAX_MESSAGE_LENGTH) } },
  };
  if (STRANGERS_CAUSES.includes(cause)) return void usage.addIdly(id, counts);
  usage.add(id, counts, { isUrgent: true });
  return usage.beginsWatch(at) ? watch(store, at) : undefined;
}

export interface Refusals {
  readonly cause: RefusalCause;
  readonly count: number;
  readonly last: Counts["lastRefusals"][string];
}

export function refusalsIn({ refusals, lastRefusals }: Counts): Refusals[] {
  return REFUSAL_CAUSES.flatMap((cause) => {
    const count = sumOf(Object.entries(refusals), ([key, each]) =>
      key.endsWith(` ${cause}`) ? each : 0,
    );
    const last = lastRefusals[cause];
    return last && count > 0 ? [{ cause, count, last }] : [];
  });
}

async function watch(store: Store, since: number): Promise<void> {
  await store.clock.sleep(WATCH);
  if (store.memory.usage.isDue(since, store.clock.now())) await saveUsage(store);
}

/** One write for each cache that this isolate has counted for. What fails waits for the next. */
export async function saveUsage(store: Store): Promise<void> {
  const { usage } = store.memory;
  const now = store.clock.now();
  await mapConcurrently([...usage.take(now)], async ([id, counts]) => {
    try {
      await savedUsage(openCache(store, id)).update("usage", (saved) =>
        recentCounts(addCounts(saved ?? noCounts(), counts), now),
      );
    } catch (error) {
      usage.add(id, recentCounts(counts, now));
      store.log("usage-unsaved", { cache: id, error: messageOf(error) });
    }
  });
}

/** What every isolate has saved, and what this one has not. Its misses are without pushes. */
export async function readCounts(cache: Cache): Promise<Counts> {
  const { clock, memory } = cache.store;
  const saved = (await savedUsage(cache).get("usage")) ?? noCounts();
  const counts = recentCounts(addCounts(saved, memory.usage.of(cache.id)), clock.now());
  for (const [date, day] of Object.entries(counts.days))
    counts.days[date] = { ...day, misses: Math.max(day.misses - (counts.uploads?.[date] ?? 0), 0) };
  return counts;
}

export async function readUsage(cache: Cache): Promise<Usage> {
  const known = (await readCounts(cache)).days;
  const days = datesUpTo(cache.store.clock.now()).map((date) => ({
    date,
    ...(known[date] ?? NO_TRAFFIC),
  }));
  return { ...sumTraffic(days), days };
}
