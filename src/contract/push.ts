import { z } from "zod";
import { MAX_CHUNK_SIZE, MAX_FRAME_SIZE } from "../castore/chunk-store.ts";
import { DigestSchema } from "../castore/digest.ts";
import { Flag } from "./fields.ts";
import { MAX_CHECKED_PATHS, MAX_PUSH_PIECES, MAX_PUSH_SOURCES } from "./limits.ts";
import { BytesSchema, Count, NarNameSchema, PathHashSchema, PathInfoSchema } from "./values.ts";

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

export const CheckQuery = z.object({
  upstream: Flag.describe("Also ask the cache's upstreams about the paths that it lacks"),
  dryRun: Flag.describe("Count nothing as used, and mirror nothing"),
});

export const StandingSchema = z.object({
  state: z.enum(["missing", "pending", "ingested", "unchunked", "rejected", "damaged"]),
  reason: z.string().nullable(),
  wasRemoved: z.boolean().optional().describe("Lately, so that no new path may refer to it"),
  isReplaceable: z
    .boolean()
    .optional()
    .describe("It is unchunked, and would be ingested if it were pushed as zstd"),
  claimed: z
    .object({ narHash: z.string(), narSize: z.number() })
    .optional()
    .describe("What an unchunked path says of its NAR. A push that passes the check replaces it"),
  isUpstream: z.boolean().optional().describe("It is missing, but served from an upstream"),
});

export const StandingsSchema = z.object({
  paths: z.array(StandingSchema).describe("In the order asked"),
});

const RefusalSchema = z.object({
  code: z.enum(["invalid", "too-large", "unsupported", "not-found", "conflict", "forbidden"]),
  message: z.string(),
});

export type Refusal = z.output<typeof RefusalSchema>;

export const BatchResultSchema = z.object({
  refusals: z
    .array(RefusalSchema.nullable())
    .describe("In the order sent: why the path was refused, or null if it is published"),
});

export const MatchSchema = z.strictObject({ digests: z.array(DigestSchema).max(MAX_PUSH_PIECES) });

const KnownPieceSchema = z.strictObject({ base: Count, piece: Count });

export const MatchedSchema = z.object({
  bases: z.array(z.string()).describe("NARs of this cache"),
  known: z
    .array(KnownPieceSchema.nullable())
    .describe("In the order asked: which piece of which base, or null"),
});

const SentPieceSchema = z.strictObject({
  upload: Count,
  offset: Count,
  storedSize: z.int().min(1).max(MAX_FRAME_SIZE),
});

export const AssemblySchema = z.strictObject({
  info: CommitSchema.shape.info,
  bases: z.array(NarNameSchema).max(MAX_PUSH_SOURCES).describe("As push/match gave them"),
  uploads: z
    .array(NarNameSchema)
    .max(MAX_PUSH_SOURCES)
    .describe("Files under nar/ that hold a zstd frame for each piece"),
  pieces: z
    .array(z.union([KnownPieceSchema, SentPieceSchema]))
    .min(1)
    .max(MAX_PUSH_PIECES)
    .describe("End to end, they are the NAR"),
});

export type Assembly = z.output<typeof AssemblySchema>;
export type Matched = z.output<typeof MatchedSchema>;
