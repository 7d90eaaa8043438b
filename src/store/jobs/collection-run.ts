import { z } from "zod";
import { PileIndexSchema, type Piles } from "../../bucket/piles.ts";
import { PHASES, RepackedSchema, TallySchema } from "../../contract/maintenance.ts";
import { Count, Time } from "../../contract/values.ts";
import { hasCode, messageOf } from "../../errors.ts";
import type { Cache } from "../cache.ts";
import { CursorSchema } from "./cursor.ts";

export const RunSchema = z.object({
  id: z.string(),
  startedAt: Time,
  finishedAt: Time.optional(),
  dryRun: z.boolean(),
  /** Whether the cron began it. Then what was deleted within the grace period can still be restored. */
  isScheduled: z.boolean().optional(),
  /** Milliseconds. Replaces every grace period for this run. */
  grace: z.number().optional(),
  phase: z.enum(PHASES),
  cursor: CursorSchema.optional(),
  /** The last key done with, in the phases that walk the whole bucket. */
  after: z.string().optional(),
  marks: z.object({ segments: Count, count: Count }),
  piles: PileIndexSchema.default(() => ({})),
  /** The gate stays open until then, so that ingestion gets its turn. */
  restUntil: Time.optional(),
  tally: TallySchema,
  /** The first few paths that expire. */
  sample: z.array(z.string()),
  repacked: RepackedSchema.default(() => ({
    packed: 0,
    deltas: 0,
    restored: 0,
    shared: 0,
    failed: 0,
  })),
  /** The NAR bytes of format 1 that it has packed, and the recipes that it has failed to repack. */
  packedBytes: Count.default(0),
  passedOver: z.array(z.string()).default(() => []),
  measured: z.object({
    objects: Count,
    storedBytes: Count,
    stagedBytes: Count.default(0),
    awaitingDeletionBytes: Count.default(0),
  }),
  /** Whether its marking notes what the check of the marks needs. A run of format 2 did not. */
  notesMarked: z.boolean().optional(),
  /** Set once it has met a destroyed cache. */
  metDestroyed: z.boolean().optional(),
  /** Set once something that holds loose content could not be read. */
  sparesLoose: z.boolean().optional(),
  /** The first thing that went wrong. The run has done what it could without. */
  error: z.string().optional(),
});

/** One collection. A step changes its own copy, which is saved only if the step succeeds. */
export type Run = z.infer<typeof RunSchema>;

/** One invocation's share of a run. */
export interface Step {
  readonly run: Run;
  readonly piles: Piles;
  /** Whether an earlier try may have done work that the piles do not tell of. */
  readonly isRetry: boolean;
  isSpent(): boolean;
}

/** Yields whenever it could stop, with the place to go on after. Without one it begins again. */
export type Stage = (
  cache: Cache,
  step: Step,
  after: string | undefined,
) => AsyncIterable<string> | AsyncIterable<void> | Promise<void>;

export const SAMPLE_SIZE = 100;

export function addToSample(run: Run, path: string): void {
  if (run.sample.length < SAMPLE_SIZE && !run.sample.includes(path)) run.sample.push(path);
}

/** What was written at or before this time has had its grace. */
export function cutoffOf(run: Run, usualGrace: number): number {
  return run.startedAt - (run.grace ?? usualGrace);
}

/** Ends one cache's part of a run on a fault that trying again will not mend, and notes it. */
export async function* isolated<T>(
  cache: Cache,
  run: Run,
  work: AsyncIterable<T>,
): AsyncGenerator<T> {
  try {
    yield* work;
  } catch (error) {
    if (hasCode(error, "unavailable", "misconfigured")) throw error;
    cache.store.log("collection-failed", { cache: cache.name, error: messageOf(error) });
    run.error ??= `in the cache ${cache.name}: ${messageOf(error)}`;
  }
}
