import { z } from "zod";
import type { StorePath } from "../nix/store-path.ts";
import { hashPart, isPathHash, type PathHash, parseStorePath } from "../nix/store-path.ts";
import { Flag, Seconds, Timestamp } from "./fields.ts";
import { textual } from "./values.ts";

/** Moving a pin reads the record of each target that it keeps. */
export const MAX_PIN_KEEP = 100;

export const KeepSchema = z.int().min(1).max(MAX_PIN_KEEP);

export const PinnedSchema = z.object({ path: z.string(), pinnedAt: Timestamp });

export const PinSchema = PinnedSchema.extend({
  name: z.string(),
  expiresAt: Timestamp.nullable(),
  keep: KeepSchema.describe("How many of its last distinct targets it keeps"),
  kept: z.array(z.string()).describe("Those targets, newest first. The first is `path`"),
  history: z.array(PinnedSchema).describe("Earlier targets, newest first"),
});

export const PinListSchema = z.object({ pins: z.array(PinSchema), next: z.string().nullable() });

export const DeletedSchema = z.object({ deleted: z.array(z.string()) });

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

export const PinOrderSchema = z.strictObject({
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

/** Strict, so that a misspelt dryRun is not taken for a real deletion. */
export const DeletionOrderSchema = z.strictObject({
  paths: z
    .array(textual(parsePathOrHash))
    .min(1)
    .max(MAX_PATHS_PER_DRY_RUN)
    .describe("Store paths, their base names or their hash parts"),
  referrers: z.boolean().optional().describe("Also delete all that depends on them"),
  dryRun: z.boolean().optional().describe("Only check, and list what would go"),
});

export const DeleteQuery = z.object({ referrers: Flag });
