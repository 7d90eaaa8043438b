import { z } from "zod";
import { DigestSchema } from "../../castore/digest.ts";
import {
  BytesSchema,
  CompressionSchema,
  Count,
  HashSchema,
  NarNameSchema,
  NodeSchema,
  PathHashSchema,
  Time,
} from "../../contract/values.ts";

/** A run of a NAR. `size` counts its plain bytes. */
export const PieceSchema = z.union([
  /** A chunk. The checksum is of its stored frame, which is served without being decoded. */
  z.object({ digest: DigestSchema, size: Count, storedSize: Count, crc32: Count }),
  /** A run with no file content, kept compressed because the bytes at a URL must never vary. */
  z.object({ frame: BytesSchema, size: Count }),
]);

export type Piece = z.infer<typeof PieceSchema>;
export type ChunkPiece = Extract<Piece, { digest: unknown }>;

export function isChunk(piece: Piece): piece is ChunkPiece {
  return "digest" in piece;
}

export function storedSizeOf(piece: Piece): number {
  return isChunk(piece) ? piece.storedSize : piece.frame.length;
}

/** A NAR as zstd frames, under the name of their concatenation. */
const RecipeSchema = z.object({
  kind: z.literal("recipe"),
  narHash: HashSchema,
  narSize: Count,
  root: NodeSchema,
  pieces: z.array(PieceSchema),
  /** The large files, whose chunk lists must outlive collection. */
  blobs: z.array(DigestSchema),
  /** The path that wrote it. Others may have the same content. */
  writtenFor: PathHashSchema,
  writtenAt: Time,
  damaged: z.boolean().optional(),
});

/** Another name for a recipe's NAR: the one it was uploaded under, or is served under. */
const AliasSchema = z.object({
  kind: z.literal("alias"),
  narHash: HashSchema,
  recipe: NarNameSchema,
  compression: CompressionSchema,
  /** The key of the original bytes, for as long as they are kept. */
  upload: z.string().optional(),
});

export const NarEntrySchema = z.discriminatedUnion("kind", [RecipeSchema, AliasSchema]);

export type Recipe = z.infer<typeof RecipeSchema>;
export type Alias = z.infer<typeof AliasSchema>;
export type NarEntry = Recipe | Alias;
