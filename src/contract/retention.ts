import { z } from "zod";
import type { StorePath } from "../nix/store-path.ts";
import { hashPart, isPathHash, type PathHash, parseStorePath } from "../nix/store-path.ts";
import { AuthorSchema } from "./audit.ts";
import { Flag, Seconds, Timestamp } from "./fields.ts";
import { textual } from "./values.ts";

/** Moving a pin reads the record of each target that it keeps. */
export const MAX_PIN_KEEP = 100;

export const KeepSchema = z.int().min(1).max(MAX_PIN_KEEP);

export const PinnedSchema = z.object({
  path: z.string(),
  pinnedAt: Timestamp,
  pinnedBy: AuthorSchema.optional().describe(
    "If it is known, and the caller has a permission on the cache",
  ),
  undone: z.boolean().optional().describe("Whether a rollback has gone back beyond it"),
});

export const PinSchema = PinnedSchema.extend({
  name: z.string(),
  expiresAt: Timestamp.nullable(),
  keep: KeepSchema.describe("How many of its last distinct targets it keeps"),
  kept: z.array(z.string()).describe("Those targets, newest first. The first is `path`"),
  history: z.array(PinnedSchema).describe("Earlier targets, newest first"),
  protected: z.boolean().optional().describe("Whether changing it needs `release`"),
});

export const SetPinSchema = PinSchema.extend({
  missing: z
    .array(z.string())
    .nullable()
    .optional()
    .describe(
      "Present if the cache cannot serve these paths of its closure. Null if that is too large to tell",
    ),
});

export const PinListSchema = z.object({ pins: z.array(PinSchema), next: z.string().nullable() });

export const DeletedSchema = z.object({
  deleted: z.array(z.string()),
});

export const DeletionSchema = DeletedSchema.extend({
  restorableUntil: Timestamp.optional().describe(
    "At least, unless someone starts a collection sooner",
  ),
  final: z
    .array(z.string())
    .optional()
    .describe("Those that were not ingested, and so cannot be restored"),
});

export const ReportListSchema = z.object({
  reports: z.array(z.object({ path: z.string(), reason: z.string(), since: Timestamp })),
  next: z.string().nullable(),
});

/** Takes a store path, its base name or its hash part. */
export function parsePathReference(text: string): PathHash {
  return hashPart(parsePathOrHash(text));
}

function parsePathOrHash(text: string): PathHash | StorePath {
  return isPathHash(text) ? text : parseStorePath(text.slice(text.lastIndexOf("/") + 1));
}

const IfAt = textual(parsePathReference).describe("Refuse unless the pin is at this path");

export const RollbackSchema = z.strictObject({ ifAt: IfAt.optional() });

export const UnpinQuery = z.object({ ifAt: IfAt.optional() });

export const PinOrderSchema = z.strictObject({
  ifAt: IfAt.nullable()
    .optional()
    .describe("Refuse unless the pin is at this path, or with null, is new"),
  protected: z.boolean().optional().describe("By default as before. It needs `release`"),
  path: textual(parsePathReference),
  expiresInSeconds: Seconds.optional(),
  keep: KeepSchema.optional().describe(
    "How many of its last distinct targets to keep. By default as before, and 1 for a new pin",
  ),
});

/** Keeps one request well inside its subrequest limit. */
export const MAX_PATHS_PER_DELETE = 2000;
/** A dry run writes nothing, so it can plan a deletion that takes several requests. */
export const MAX_PATHS_PER_DRY_RUN = 20_000;

const PathsSchema = z
  .array(textual(parsePathOrHash))
  .min(1)
  .max(MAX_PATHS_PER_DRY_RUN)
  .describe("Store paths, their base names or their hash parts");

/** Strict, so that a misspelt dryRun is not taken for a real deletion. */
export const DeletionOrderSchema = z.strictObject({
  paths: PathsSchema,
  referrers: z.boolean().optional().describe("Also delete all that depends on them"),
  dryRun: z.boolean().optional().describe("Only check, and list what would go"),
  despiteHeirs: z
    .boolean()
    .optional()
    .describe("Even if a cache that inherits them has them pinned. It needs `admin` on this one"),
  ban: z
    .array(textual(parsePathReference))
    .max(MAX_PATHS_PER_DRY_RUN)
    .optional()
    .describe("Those of the paths whose present NAR may not be pushed again"),
  only: z
    .array(textual(parsePathReference))
    .max(MAX_PATHS_PER_DRY_RUN)
    .optional()
    .describe("Refuse if any referrer would go that is not among these, as a dry run listed them"),
});

export const DeleteQuery = z.object({ referrers: Flag });

export const RestorationSchema = z.strictObject({
  paths: PathsSchema,
  dryRun: z.boolean().optional().describe("Only check, and list what would come back"),
});

export const RestoredSchema = z.object({
  restored: z.array(z.string()).describe("References first"),
});

export const NamedPathsSchema = z.strictObject({ paths: PathsSchema.max(MAX_PATHS_PER_DELETE) });

export const ChangedPathsSchema = z.object({
  paths: z.array(z.string()).describe("Those that it changed"),
});
