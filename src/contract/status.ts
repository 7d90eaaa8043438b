import { z } from "zod";
import { AuthorSchema } from "./audit.ts";
import { LimitsSchema } from "./cache-limits.ts";
import { Timestamp } from "./fields.ts";
import { REFUSAL_CAUSES, USAGE_DAYS } from "./usage.ts";
import { Count } from "./values.ts";

export const RefusalsSchema = z.object({
  cache: z.string(),
  cause: z.enum(REFUSAL_CAUSES),
  count: Count.describe(`In the last ${USAGE_DAYS} days`),
  last: z.object({ at: Timestamp, by: AuthorSchema.nullable(), message: z.string() }),
});

export const ProblemSchema = z.object({
  kind: z.string().describe('Such as "rejected" or "token-expiring"'),
  cache: z.string().nullable(),
  message: z.string(),
});

export type Problem = z.infer<typeof ProblemSchema>;

export const CheckupQuery = z.object({
  since: z.coerce
    .number()
    .min(0)
    .default(24 * 3600)
    .describe("How many seconds back a refused push counts"),
});

export const CheckupSchema = z.object({
  problems: z.array(ProblemSchema).describe("What needs a person"),
  refusals: z.array(RefusalsSchema).describe("Pushes that were refused, or failed"),
  oldestPendingAt: Timestamp.nullable(),
  lastCollectionAt: Timestamp.nullable().describe("When the last that was no dry run ended"),
  heldUntil: Timestamp.nullable().describe("Until when nothing is deleted"),
});

export type Checkup = z.infer<typeof CheckupSchema>;

export const StatusSchema = z.object({
  pending: Count.describe("Paths awaiting ingestion"),
  rejected: Count.describe("Paths withdrawn because their NAR was bad"),
  unchunked: Count.describe("Paths served as uploaded, because ingestion cannot take them"),
  damaged: Count.describe("Paths that answer as missing until they are pushed again"),
  gc: z.enum(["idle", "running"]),
  gcTrouble: z
    .enum(["failed", "overdue"])
    .optional()
    .describe("Present if the last collection met an error, or the next is long overdue"),
});

const BucketFigure = Count.nullable().describe(
  "Of the whole bucket; null unless the caller can read every cache",
);

export const StatsSchema = z.object({
  paths: Count,
  narBytes: Count,
  storedBytes: BucketFigure,
  contentBytes: BucketFigure.describe("The part of storedBytes that paths and pins need"),
  stagedBytes: BucketFigure.describe("The part that is uploads, kept for the grace period"),
  awaitingDeletionBytes: BucketFigure.describe("The part that a later collection will free"),
  objects: BucketFigure,
  at: Timestamp.nullable().describe("When the last collection measured these"),
  caches: z.record(z.string(), z.object({ paths: Count, narBytes: Count })),
  history: z.array(
    z.object({
      at: Timestamp,
      paths: Count,
      narBytes: Count,
      storedBytes: Count,
      contentBytes: Count,
    }),
  ),
});

export const CacheSchema = z.object({
  name: z.string(),
  private: z.boolean(),
  publicKey: z.string().nullable(),
  outgoingPublicKey: z.string().optional().describe("Present while both keys sign"),
  storeDir: z.string(),
  priority: z.int(),
  compression: z.string(),
  managed: z.boolean().describe("Whether it was made at run time, and can be changed there"),
  limits: LimitsSchema.optional(),
});

export const CachesSchema = z.object({
  layout: z.enum(["default", "snix"]),
  caches: z.array(CacheSchema),
});

/** On an answer that came from the edge cache. */
export const EDGE_HEADER = "Narthex-Edge";

export const CronSchema = z.object({
  lastNotedTick: Timestamp.nullable().describe("A tick is noted at most once an hour"),
  dueBy: Timestamp.describe("When a newer tick must have been noted"),
  overdue: z.boolean(),
});

export const UpstreamsSchema = z.object({
  upstreams: z.array(
    z.object({
      url: z.string(),
      problem: z.string().nullable().describe("Why the Worker cannot use it just now"),
    }),
  ),
});
