import { z } from "zod";
import { DAY, dateOf } from "../../codec/clock.ts";
import { AuthorSchema } from "../../contract/audit.ts";
import type { Traffic } from "../../contract/usage.ts";
import { TrafficSchema, USAGE_DAYS } from "../../contract/usage.ts";
import { Count, PathHashSchema, Time } from "../../contract/values.ts";
import type { NarName } from "../../nix/nar-name.ts";

/** A download counts with the one before it if no more than this lies between them: a week, and slack. */
export const DOWNLOAD_MEMORY = 8 * DAY;
/** About 140 kB. Beyond that, the NAR files that are downloaded least are forgotten. */
const MAX_FILES = 4000;

/** A patch or manifest that has not been used for this long goes. */
export const PATCH_MEMORY = 7 * DAY;
/** Long enough for machines that update once a month. */
const ROOT_MEMORY = 35 * DAY;
const MAX_ROOTS = 100;

const RootSchema = z.object({ path: PathHashSchema, at: Time, hadToken: z.boolean() });
const DownloadsSchema = z.tuple([Count.describe("How many"), Time.describe("The latest")]);

const FaultSchema = z.object({ at: Time, by: AuthorSchema.optional(), message: z.string() });

/** How one cache has been used. An isolate counts in memory, and adds that to the stored counts. */
export const CountsSchema = z.object({
  /** By date. */
  days: z.record(z.string(), TrafficSchema),
  /** How many narinfos stock Nix has uploaded, by date. It asked for each first, and missed. */
  uploads: z.record(z.string(), Count).optional(),
  /** Of large NAR files, by the start of their names. */
  downloads: z.record(z.string(), DownloadsSchema).default(() => ({})),
  /** When a path was last used while uses were recorded only once in so many milliseconds. */
  usedAt: z.record(z.string(), Time).default(() => ({})),
  /** Format 2 noted no such times. So the hits up to the first of these may have gone unrecorded. */
  timedFrom: Time.optional(),
  /** When each kept patch or manifest was last sent, by a short hash of its name. */
  patches: z.record(z.string(), Time).default(() => ({})),
  /** The last path of each line whose manifest was asked for, by a short hash of the line. */
  roots: z.record(z.string(), RootSchema).default(() => ({})),
  /** How many pushes did not get through, by `<date> <cause>`. */
  refusals: z.record(z.string(), Count).default(() => ({})),
  /** The last of them for each cause. */
  lastRefusals: z.record(z.string(), FaultSchema).default(() => ({})),
});

export type Counts = z.infer<typeof CountsSchema>;

export const NO_TRAFFIC: Traffic = { hits: 0, misses: 0, bytesServed: 0, bytesSaved: 0 };

/** The latest time at which a path may have been used with no note of it in `usedAt`. */
export function lastUntimedUse({ days, timedFrom = Number.POSITIVE_INFINITY }: Counts): number {
  const starts = Object.entries(days).flatMap(([date, { hits }]) =>
    hits > 0 ? Date.parse(date) : [],
  );
  return Math.max(
    ...starts.filter((start) => start + DAY <= timedFrom).map((start) => start + DAY),
  );
}

export function noCounts(): Counts {
  return {
    days: {},
    downloads: {},
    usedAt: {},
    patches: {},
    roots: {},
    refusals: {},
    lastRefusals: {},
  };
}

export function downloadKey(file: NarName): string {
  return file.slice(0, 12);
}

export function sumTraffic(all: readonly Traffic[]): Traffic {
  return all.reduce(
    (sum, { hits, misses, bytesServed, bytesSaved }) => ({
      hits: sum.hits + hits,
      misses: sum.misses + misses,
      bytesServed: sum.bytesServed + bytesServed,
      bytesSaved: sum.bytesSaved + bytesSaved,
    }),
    NO_TRAFFIC,
  );
}

/** Changes `counts` in place, since every download does this. */
export function addCounts(counts: Counts, more: Partial<Counts>): Counts {
  const { days, downloads, roots } = counts;
  for (const [date, traffic] of Object.entries(more.days ?? {}))
    days[date] = sumTraffic([days[date] ?? NO_TRAFFIC, traffic]);
  for (const [file, [count, at]] of Object.entries(more.downloads ?? {})) {
    const [earlier = 0, before = 0] = downloads[file] ?? [];
    downloads[file] = [count + (at - before > DOWNLOAD_MEMORY ? 0 : earlier), Math.max(at, before)];
  }
  for (const times of ["usedAt", "patches"] as const) {
    for (const [key, at] of Object.entries(more[times] ?? {}))
      counts[times][key] = Math.max(at, counts[times][key] ?? 0);
  }
  for (const at of [more.timedFrom ?? [], ...Object.values(more.usedAt ?? {})].flat())
    counts.timedFrom = Math.min(at, counts.timedFrom ?? at);
  for (const [line, root] of Object.entries(more.roots ?? {}))
    if (root.at >= (roots[line]?.at ?? 0)) roots[line] = root;
  for (const [key, count] of Object.entries(more.refusals ?? {}))
    counts.refusals[key] = (counts.refusals[key] ?? 0) + count;
  for (const [date, count] of Object.entries(more.uploads ?? {}))
    counts.uploads = { ...counts.uploads, [date]: (counts.uploads?.[date] ?? 0) + count };
  for (const [cause, last] of Object.entries(more.lastRefusals ?? {}))
    if (last.at >= (counts.lastRefusals[cause]?.at ?? 0)) counts.lastRefusals[cause] = last;
  return counts;
}

/** Without what has become too old to matter. */
export function recentCounts(counts: Counts, now: number): Counts {
  const { days, downloads, usedAt, patches, roots } = counts;
  const latest = <T>(
    all: Record<string, T>,
    timeOf: (each: T) => number,
    most: number,
    memory: number,
  ): Record<string, T> => {
    const recent = Object.entries(all).filter(([, each]) => now - timeOf(each) <= memory);
    return Object.fromEntries(recent.sort(([, a], [, b]) => timeOf(b) - timeOf(a)).slice(0, most));
  };
  const oldest = dateOf(now - (USAGE_DAYS - 1) * DAY);
  const files = Object.entries(downloads)
    .filter(([, [, at]]) => now - at <= DOWNLOAD_MEMORY)
    .sort(([, a], [, b]) => b[0] - a[0] || b[1] - a[1]);
  return {
    days: Object.fromEntries(Object.entries(days).filter(([date]) => date >= oldest)),
    uploads:
      counts.uploads &&
      Object.fromEntries(Object.entries(counts.uploads).filter(([date]) => date >= oldest)),
    downloads: Object.fromEntries(files.slice(0, MAX_FILES)),
    usedAt,
    timedFrom: counts.timedFrom,
    patches: latest(patches, (at) => at, MAX_FILES, PATCH_MEMORY),
    roots: latest(roots, ({ at }) => at, MAX_ROOTS, ROOT_MEMORY),
    refusals: Object.fromEntries(Object.entries(counts.refusals).filter(([key]) => key >= oldest)),
    lastRefusals: Object.fromEntries(
      Object.entries(counts.lastRefusals).filter(([, { at }]) => dateOf(at) >= oldest),
    ),
  };
}
