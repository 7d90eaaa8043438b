import { z } from "zod";
import { PatchWishSchema } from "../../contract/pull.ts";
import { CacheIdSchema, NarNameSchema, PathHashSchema } from "../../contract/values.ts";

export const TASK_NAMES = ["collect", "verify", "reindex"] as const;

export type TaskName = (typeof TASK_NAMES)[number];

export const ErrandSchema = z.object({
  type: z.enum(["spread-damage", "recheck"]),
  cache: CacheIdSchema,
  recipe: NarNameSchema,
  /** Its id in the list of errands. */
  errand: z.string().optional(),
});

/** A queue message. Each may arrive twice, late or never: the bucket says what there is to do. */
export const JobSchema = z.discriminatedUnion("type", [
  z.object({
    type: z.literal("ingest"),
    cache: CacheIdSchema,
    path: PathHashSchema,
    claim: z.string(),
    /** For a path that the queue gave up on: how many times it has done so. */
    abandoned: z.int().optional(),
    /** Whether it stands in for a message that may be lost, or may be running. */
    isRepeat: z.boolean().optional(),
    /** How often it has been put off, for want of memory or by a collection. */
    deferrals: z.int().optional(),
  }),
  z.object({ type: z.literal("mirror"), cache: CacheIdSchema, path: PathHashSchema }),
  ErrandSchema,
  z.object({ type: z.literal("recheck-path"), cache: CacheIdSchema, path: PathHashSchema }),
  z.object({
    type: z.literal("make-patches"),
    cache: CacheIdSchema,
    /** The closures to gather, each with the one that machines will come from, if that is known. */
    roots: z.array(z.object({ path: PathHashSchema, from: PathHashSchema.optional() })),
    patches: z.array(PatchWishSchema),
    /** Whether someone with a token caused it. If not, it ends with its first invocation. */
    hadToken: z.boolean(),
    /** How often it has been put off, for another such job or for pending paths. */
    deferrals: z.int().optional(),
  }),
  z.object({ type: z.literal("refresh-catalog"), cache: CacheIdSchema }),
  z.object({ type: z.literal("weigh"), cache: CacheIdSchema }),
  z.object({ type: z.literal("merge-index") }),
  z.object({ type: z.literal("task"), name: z.enum(TASK_NAMES) }),
]);

export type Job = z.infer<typeof JobSchema>;
export type Errand = z.infer<typeof ErrandSchema>;
export type IngestJob = Extract<Job, { type: "ingest" }>;
export type PatchJob = Extract<Job, { type: "make-patches" }>;
export type MirrorJob = Extract<Job, { type: "mirror" }>;

/** Someone may be waiting for these. The others are upkeep, and can take minutes each. */
export function addsPath({ type }: Job): boolean {
  return type === "ingest" || type === "mirror";
}

export interface JobQueue {
  send(jobs: readonly Job[], delaySeconds?: number): Promise<void>;
}
