import { z } from "zod";
import { Flag } from "./fields.ts";
import {
  MAX_BASES,
  MAX_ORDERED_MANIFESTS,
  MAX_ORDERED_PATCHES,
  MAX_PULLED_TOGETHER,
} from "./limits.ts";
import { formatBase, parseBase } from "./patch-wish.ts";
import { NarNameSchema, PathHashSchema, textual } from "./values.ts";

const BASES_HELP = "Each is the hash part of a path, a dot, and its NarHash in nix32. Best first";
const BasesSchema = z
  .array(textual(parseBase, formatBase))
  .min(1)
  .max(MAX_BASES)
  .describe(BASES_HELP);

export const PatchWishSchema = z.object({ path: PathHashSchema, bases: BasesSchema });

export const PatchQuery = z.object({
  bases: z
    .string()
    .describe(`Separated by commas. ${BASES_HELP}`)
    .transform((text) => text.split(","))
    .pipe(BasesSchema),
  encode: Flag.describe("Make the patch if none is kept. This needs a token"),
});

export const PullBatchSchema = z.strictObject({
  encode: z
    .boolean()
    .default(true)
    .describe("Whether to make the patches that are not kept, which needs a token"),
  paths: z
    .array(z.strictObject({ file: NarNameSchema, patch: PatchWishSchema.optional() }))
    .max(MAX_PULLED_TOGETHER),
});

export const PatchOrderSchema = z.strictObject({
  manifests: z
    .array(PathHashSchema)
    .max(MAX_ORDERED_MANIFESTS)
    .default(() => []),
  patches: z
    .array(PatchWishSchema)
    .max(MAX_ORDERED_PATCHES)
    .default(() => []),
});

export const OrderTakenSchema = z.object({
  isTaken: z.boolean().describe("False once callers without a token have had the day's orders"),
});
