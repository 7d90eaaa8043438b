import { z } from "zod";
import { MAX_CHUNK_SIZE } from "../castore/chunk-store.ts";
import { DigestSchema } from "../castore/digest.ts";
import { MAX_CHECKED_PATHS } from "./limits.ts";
import { BytesSchema, PathHashSchema, PathInfoSchema } from "./values.ts";

const PieceSchema = z.union([
  z.strictObject({ digest: DigestSchema, size: z.int().min(1).max(MAX_CHUNK_SIZE) }),
  z.strictObject({ bytes: BytesSchema.describe("In base64") }),
]);

export type NarPiece = z.output<typeof PieceSchema>;

export const CommitSchema = z.strictObject({
  info: PathInfoSchema.describe("The narinfo's fields, with store paths as base names"),
  pieces: z.array(PieceSchema).min(1).describe("End to end, they are the NAR"),
});

export const CommittedSchema = z.object({ path: z.string() });

export const CheckSchema = z.strictObject({
  hashes: z.array(PathHashSchema).max(MAX_CHECKED_PATHS),
});

export const StandingSchema = z.object({
  state: z.enum(["missing", "pending", "ingested", "unchunked", "rejected", "damaged"]),
  reason: z.string().nullable(),
});

export const StandingsSchema = z.object({
  paths: z.array(StandingSchema).describe("In the order asked"),
});
