import { z } from "zod";
import { DAY, dateOf } from "../../codec/clock.ts";
import type { Traffic } from "../../contract/usage.ts";
import { TrafficSchema, USAGE_DAYS } from "../../contract/usage.ts";
import { Count, Time } from "../../contract/values.ts";
import type { NarName } from "../../nix/nar-name.ts";

/** A download counts with the one before it if no more than this lies between them. */
export const DOWNLOAD_MEMORY = 3 * DAY;
/** About 140 kB. Beyond that, the NAR files that are downloaded least are forgotten. */
const MAX_FILES = 4000;

const DownloadsSchema = z.tuple([Count.describe("How many"), Time.describe("The latest")]);

/** How one cache has been used. An isolate counts in memory, and adds that to the stored counts. */
export const CountsSchema = z.object({
  /** By date. */
  days: z.record(z.string(), TrafficSchema),
  /** Of large NAR files, by the start of their names. */
  downloads: z.record(z.string(), DownloadsSchema).default(() => ({})),
  /** When a path was last used while uses were recorded only once in so many milliseconds. */
  usedAt: z.record(z.string(), Time).default(() => ({})),
});

export type Counts = z.infer<typeof CountsSchema>;

export const NO_TRAFFIC: Traffic = { hits: 0, misses: 0, bytesServed: 0 };

export function noCounts(): Counts {
  return { days: {}, downloads: {}, usedAt: {} };
}

export function downloadKey(file: NarName): string {
  return file.slice(0, 12);
}

export function sumTraffic(all: readonly Traffic[]): Traffic {
  return all.reduce(
    (sum, { hits, misses, bytesServed }) => ({
      hits: sum.hits + hits,
      misses: sum.misses + misses,
      bytesServed: sum.bytesServed + bytesServed,
    }),
    NO_TRAFFIC,
  );
}

/** Changes `counts` in place, since every download does this. */
export function addCounts(counts: Counts, more: Partial<Counts>): Counts {
  const { days, downloads, usedAt } = counts;
  for (const [date, traffic] of Object.entries(more.days ?? {}))
    days[date] = sumTraffic([days[date] ?? NO_TRAFFIC, traffic]);
  for (const [file, [count, at]] of Object.entries(more.downloads ?? {})) {
    const [earlier = 0, before = 0] = downloads[file] ?? [];
    downloads[file] = [count + (at - before > DOWNLOAD_MEMORY ? 0 : earlier), Math.max(at, before)];
  }
  for (const [interval, at] of Object.entries(more.usedAt ?? {}))
    usedAt[interval] = Math.max(at, usedAt[interval] ?? 0);
  return counts;
}

/** Without what has become too old to matter. */
export function recentCounts({ days, downloads, usedAt }: Counts, now: number): Counts {
  const oldest = dateOf(now - (USAGE_DAYS - 1) * DAY);
  const files = Object.entries(downloads)
    .filter(([, [, at]]) => now - at <= DOWNLOAD_MEMORY)
    .sort(([, a], [, b]) => b[0] - a[0] || b[1] - a[1]);
  return {
    days: Object.fromEntries(Object.entries(days).filter(([date]) => date >= oldest)),
    downloads: Object.fromEntries(files.slice(0, MAX_FILES)),
    usedAt,
  };
}
