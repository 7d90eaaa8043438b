import { z } from "zod";
import { Count, HashSchema, NarNameSchema, PathHashSchema, Time } from "../../contract/values.ts";
import { isPathHash, type PathHash } from "../../nix/store-path.ts";
import { PathRecordSchema } from "./record.ts";

/**
 * Written before a push looks at anything that could be deleted, and removed when its ingestion
 * ends. It tells deleters what the push needs, and the cron what the queue may have lost.
 */
export const ClaimSchema = z.object({
  narHash: HashSchema,
  file: NarNameSchema,
  references: z.array(PathHashSchema),
  /** The further paths of a push that ingests several small ones itself. */
  others: z.array(z.object({ path: PathHashSchema, narHash: HashSchema })).optional(),
  /** What is to take the place of an unchunked record, once ingestion has checked it. */
  replacement: PathRecordSchema.optional(),
  /** Its lock. Only an ingestion that is long, or was sent twice, takes one. */
  lease: z
    .object({ holder: z.string(), attempts: Count, heldUntil: Time, retryAt: Time })
    .optional(),
});

export type Claim = z.infer<typeof ClaimSchema>;

/** `<path hash>.<claim id>` */
export type ClaimName = `${PathHash}.${string}`;

export function splitClaimName(name: ClaimName): { path: PathHash; claim: string } {
  const [path, claim = ""] = name.split(".");
  return { path: path as PathHash, claim };
}

export function isClaimName(name: string): name is ClaimName {
  return isPathHash(name.slice(0, 32)) && /^\.\w+$/.test(name.slice(32));
}
