import { z } from "zod";
import { Count, NarNameSchema, PathHashSchema } from "./values.ts";

export const SourceSchema = z.strictObject({ from: z.string().describe("The cache to copy from") });

export const PromotedNarSchema = z.object({
  file: z
    .string()
    .nullable()
    .describe("Null if the cache serves the path already, or has an upstream that does"),
});

export const PromotionSchema = SourceSchema.extend({
  file: NarNameSchema.describe("As the copying of the NAR has answered"),
});

export const RealisationsOrderSchema = SourceSchema.extend({
  outputs: z.array(PathHashSchema).max(25_000),
  after: z.string().regex(/^\d+ /).max(400).optional(),
});

export const PromotedRealisationsSchema = z.object({
  copied: Count,
  refused: Count.describe("Those that no trusted uploader has signed"),
  next: z.string().nullable(),
});
