import { z } from "zod";
import { Seconds, Timestamp } from "./fields.ts";
import { Count } from "./values.ts";

export const PHASES = [
  /** Retention, and each cache's own leftovers. */
  "tidy",
  /** Superseded NARs become deltas. */
  "repack",
  /** Frames that several NARs hold come to be stored once. */
  "share",
  "mark",
  /** The marks are checked against the paths. */
  "remark",
  "prune",
  "sweep",
  "reopen",
  "measure",
  "done",
] as const;

/** What a run has deleted, or what a dry run would. */
export const TallySchema = z.object({
  /** Paths that took the first step of expiry, and paths that took the second. */
  expiring: Count,
  paths: Count,
  nars: Count,
  uploads: Count,
  attachments: Count,
  dirs: Count,
  blobs: Count,
  chunks: Count,
  packs: Count.default(0),
  bytes: Count,
});

export type Tally = z.infer<typeof TallySchema>;

/** How many NARs a run has stored in another way. */
export const RepackedSchema = z.object({
  packed: Count.describe("Of format 1, now packs"),
  deltas: Count.describe("Encoded against a relative"),
  restored: Count.describe("Deltas that were made whole again"),
  shared: Count.describe("Rewritten to share frames with another, or to stop doing so"),
  failed: Count.describe("Left as they were; the Worker's log has the errors"),
});

export const RunSummarySchema = z.object({
  id: z.string(),
  startedAt: Timestamp,
  finishedAt: Timestamp.nullable(),
  error: z.string().nullable().describe("Why the run was given up"),
});

export const CollectionSchema = RunSummarySchema.extend({
  dryRun: z.boolean(),
  phase: z.enum(PHASES),
  removed: TallySchema.describe("What went, or in a dry run what would"),
  repacked: RepackedSchema,
  expiring: z.array(z.string()).describe("The first hundred paths that expire"),
});

export const VerificationSchema = RunSummarySchema.extend({
  deep: z.boolean(),
  checked: Count,
  problems: Count,
  findings: z.array(
    z.object({
      cache: z.string(),
      path: z.string(),
      kind: z.enum(["damaged", "missing-reference"]),
      detail: z.string(),
    }),
  ),
  uncheckedCount: Count.describe(
    "Paths that are served as uploaded, whose content could not be checked",
  ),
  unchecked: z.array(z.object({ cache: z.string(), path: z.string(), detail: z.string() })),
});

export interface Runs<T> {
  current: T | null;
  next: T | null;
  last: T | null;
}

export function runsSchema<T>(run: z.ZodType<T>): z.ZodType<Runs<T>> {
  return z.object({ current: run.nullable(), next: run.nullable(), last: run.nullable() });
}

/** Strict, so that a misspelt dryRun is not taken for a real run. */
export const CollectionOrderSchema = z.strictObject({
  dryRun: z.boolean().optional(),
  graceSeconds: Seconds.optional().describe("Replaces the grace periods for this run"),
});

export const VerificationOrderSchema = z.strictObject({
  deep: z.boolean().default(false).describe("Also check digests and NarHash"),
});

export const HoldOrderSchema = z.strictObject({
  seconds: Seconds.min(1).max(7 * 24 * 3600, "a hold lasts a week at most"),
});

export const HoldSchema = z.object({
  hold: z
    .object({ since: Timestamp, until: Timestamp, hasLapsed: z.boolean() })
    .nullable()
    .describe("The last hold, until it is released"),
});
