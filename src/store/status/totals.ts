import { z } from "zod";
import { DAY } from "../../codec/clock.ts";
import { USAGE_DAYS } from "../../contract/usage.ts";
import { Count, Time } from "../../contract/values.ts";
import type { PathSummary } from "../paths/catalog.ts";

const PushesSchema = z.object({ day: Time, paths: Count, narBytes: Count });

/** What one cache holds. Nothing in it depends on any other cache. */
export const TotalsSchema = z.object({
  paths: Count,
  narBytes: Count,
  /** A compressed file for each distinct NAR, as a plain cache would keep. */
  plainBytes: Count,
  /** What Narthex keeps in their place: recipes, packs and index rows. Frames that several NARs share count for each. */
  storedBytes: Count,
  /** The paths of the last days, by the start of the day on which they were pushed. */
  pushes: z.array(PushesSchema),
});

export type Totals = z.infer<typeof TotalsSchema>;

/** As a collection found them. */
export interface Measured {
  readonly at: number;
  readonly totals: Totals;
}

export function noTotals(): Totals {
  return { paths: 0, narBytes: 0, plainBytes: 0, storedBytes: 0, pushes: [] };
}

export function dayOf(time: number): number {
  return time - (time % DAY);
}

export function isRecent(day: number, now: number): boolean {
  return day > dayOf(now) - USAGE_DAYS * DAY;
}

/** Adds a path to all but the bytes that are kept, which belong to NARs and not to paths. */
export function countPath(totals: Totals, summary: PathSummary, now: number): void {
  const { state, storedSize, pushedAt } = summary;
  // Until ingestion has checked it, NarSize is anybody's claim. The upload's size is a fact.
  const narSize = state === "ingested" ? summary.narSize : storedSize;
  totals.paths++;
  totals.narBytes += narSize;
  const day = dayOf(Math.min(pushedAt, now));
  if (!isRecent(day, now)) return;
  const known = totals.pushes.find((each) => each.day === day);
  const pushes = known ?? { day, paths: 0, narBytes: 0 };
  if (!known) totals.pushes.push(pushes);
  pushes.paths++;
  pushes.narBytes += narSize;
}
