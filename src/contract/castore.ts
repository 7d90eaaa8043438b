import { z } from "zod";
import { MAX_BLOB_CHUNKS } from "../castore/chunk-lists.ts";
import { MAX_CHUNK_SIZE } from "../castore/chunk-store.ts";
import { DigestSchema } from "../castore/digest.ts";
import { Seconds, Timestamp } from "./fields.ts";
import { MAX_MISSING_DIGESTS } from "./limits.ts";
import { Count } from "./values.ts";

/** Something in the castore, with all that it is made of. A chunk counts as a blob. */
export const ContentSchema = z.object({
  type: z.enum(["blob", "directory"]),
  digest: DigestSchema,
});

export type Content = z.infer<typeof ContentSchema>;

const ChunkListSchema = z
  .array(z.object({ digest: DigestSchema, size: Count.max(MAX_CHUNK_SIZE) }))
  .max(MAX_BLOB_CHUNKS);

export const BlobStatSchema = z.object({ size: Count, chunks: ChunkListSchema });

export const StoredSchema = z.object({ digest: DigestSchema });

export const BlobCommitSchema = z.object({ chunks: ChunkListSchema });

export const DigestListSchema = z.preprocess(
  (body) => (Array.isArray(body) ? { digests: body } : body),
  z.object({ digests: z.array(DigestSchema).max(MAX_MISSING_DIGESTS) }),
);

export const MissingSchema = z.object({ missing: z.array(DigestSchema) });

export const StoredDirectorySchema = z.object({ digest: DigestSchema, size: Count });

export const ClosureQuery = z.object({
  order: z.enum(["root-first", "leaves-first"]).default("root-first"),
});

export const PinnedContentSchema = ContentSchema.extend({ pinnedAt: Timestamp });

export const ContentPinSchema = PinnedContentSchema.extend({
  name: z.string(),
  expiresAt: Timestamp.nullable(),
  history: z.array(PinnedContentSchema).describe("Earlier targets, newest first"),
});

export const ContentPinListSchema = z.object({
  pins: z.array(ContentPinSchema),
  next: z.string().nullable(),
});

export const ContentPinOrderSchema = z.strictObject({
  ...ContentSchema.shape,
  expiresInSeconds: Seconds.optional(),
});
