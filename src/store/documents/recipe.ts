import { z } from "zod";
import type { Versioned } from "../../bucket/table.ts";
import { type Digest, DigestSchema } from "../../castore/digest.ts";
import { sumOf } from "../../codec/quantities.ts";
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
import type { NarName } from "../../nix/nar-name.ts";

export const PACKS_PREFIX = "packs/";

/** Where a zstd frame lies in the recipe's own pack, or in one that it borrows from. */
const ExtentSchema = z.object({
  pack: z.string().optional(),
  offset: Count,
  storedSize: Count,
  crc32: Count,
});

const PackedPieceSchema = z.strictObject({
  digest: DigestSchema,
  size: Count,
  /** Without it, the base has this very piece. */
  stored: ExtentSchema.optional(),
  /** If the frame is a delta: the pieces of the base that are its dictionary. */
  delta: z.object({ against: z.array(DigestSchema) }).optional(),
  /** In a recipe that has a base: the frame that a download makes of this piece. */
  served: z.object({ size: Count, crc32: Count }).optional(),
});

/** A run of a NAR. `size` counts its plain bytes. Format 1 and the snix layout have the last two. */
const PieceSchema = z.union([
  PackedPieceSchema,
  z.object({ digest: DigestSchema, size: Count, storedSize: Count, crc32: Count }),
  z.object({ frame: BytesSchema, size: Count }),
]);

/** What a recipe read before it was repacked. Downloads that began by then are reading it still. */
const FormerSchema = z.object({
  since: Time,
  packs: z.array(z.string()),
  base: NarNameSchema.optional(),
  wasLoose: z.boolean().optional(),
  /** The file that was served, if it was the start of one pack. */
  file: z.object({ name: NarNameSchema, pack: z.string(), size: Count }).optional(),
});

/** A NAR as pieces. Its key is the name of its first file, however it is repacked later. */
const RecipeSchema = z.object({
  kind: z.literal("recipe"),
  narHash: HashSchema,
  narSize: Count,
  root: NodeSchema,
  pieces: z.array(PieceSchema),
  /** Only in a loose recipe: the large files, whose chunk lists must outlive collection. */
  blobs: z.array(DigestSchema).optional(),
  /** Its own pack, if that is too small to deserve an object. */
  inline: BytesSchema.optional(),
  pack: z.string().optional(),
  /** The size of each pack that it reads. */
  packSizes: z.record(z.string(), Count).optional(),
  /** Its directories, in the form of a closure. They are cut and stored as the NAR is. */
  directories: z.array(PackedPieceSchema).optional(),
  /** Format 2 has them as one frame, which is never a delta. */
  tree: ExtentSchema.optional(),
  /** The recipe that its deltas lean on. */
  base: NarNameSchema.optional(),
  /** The name of the file that it yields, if that is no longer its key. */
  file: NarNameSchema.optional(),
  /** With a base: what made the frames in `served`, and the size that it had when whole. */
  encoder: z.string().optional(),
  wholeSize: Count.optional(),
  /** If its file passes on stored frames as they are: the file of its whole base at that time. */
  baseFile: NarNameSchema.optional(),
  profile: z
    .object({ sketch: z.array(Count).readonly(), machine: z.string().optional() })
    .optional(),
  /** The pieces of its largest files. */
  largeFiles: z.array(z.object({ first: Count, count: Count })).optional(),
  /** It stayed whole beside a relative of this resemblance, and awaits a closer one. */
  unlike: z.number().optional(),
  /** What its rows in the index take. Format 2 did not count them. */
  indexSize: Count.optional(),
  /** If it borrows frames: what it took before, which tells nothing of other caches. */
  unsharedSize: Count.optional(),
  former: z.array(FormerSchema).optional(),
  /** No path has it and no URL leads to it, but others may lean on it. */
  withdrawn: z.enum(["expired", "deleted"]).optional(),
  /** The path that wrote it. Others may have the same content. */
  writtenFor: PathHashSchema,
  writtenAt: Time,
  damaged: z.boolean().optional(),
});

/** Another name for a recipe's NAR: one that it was uploaded under, or is or was served under. */
const AliasSchema = z.object({
  kind: z.literal("alias"),
  narHash: HashSchema,
  recipe: NarNameSchema,
  compression: CompressionSchema,
  /** The key of the original bytes, for as long as they are kept. */
  upload: z.string().optional(),
});

export const NarEntrySchema = z.discriminatedUnion("kind", [RecipeSchema, AliasSchema]);

export type Extent = z.infer<typeof ExtentSchema>;
export type Piece = z.infer<typeof PieceSchema>;
export type PackedPiece = z.infer<typeof PackedPieceSchema>;
export type Former = z.infer<typeof FormerSchema>;
export type Recipe = z.infer<typeof RecipeSchema>;
export type Alias = z.infer<typeof AliasSchema>;
export type NarEntry = Recipe | Alias;

/** A recipe as it was read. */
export interface NamedRecipe {
  readonly name: NarName;
  readonly recipe: Recipe;
  readonly etag: string;
  /** Of its object. */
  readonly size: number;
}

/** Nothing for an alias, or an entry that is missing or cannot be read. */
export function asRecipe(
  name: NarName,
  stored: Versioned<NarEntry | undefined> | undefined,
): NamedRecipe | undefined {
  return stored?.value?.kind === "recipe"
    ? { name, recipe: stored.value, etag: stored.etag, size: stored.size }
    : undefined;
}

export function isPacked(piece: Piece): piece is PackedPiece {
  return !("frame" in piece || "storedSize" in piece);
}

/** Whether its chunks, chunk lists and directories are objects of their own. */
export function isLoose({ pieces }: Recipe): boolean {
  return !pieces.every(isPacked);
}

export function digestOfPiece(piece: Piece): Digest | undefined {
  return "digest" in piece ? piece.digest : undefined;
}

/** Of the piece's frame in the recipe's file. */
export function servedSizeOf(piece: Piece): number {
  if (isPacked(piece)) return piece.served?.size ?? piece.stored?.storedSize ?? 0;
  return "frame" in piece ? piece.frame.length : piece.storedSize;
}

export function fileSizeOf({ pieces }: Pick<Recipe, "pieces">): number {
  return sumOf(pieces, servedSizeOf);
}

export function wholeSizeOf(recipe: Recipe): number {
  return recipe.wholeSize ?? fileSizeOf(recipe);
}

/** The zstd file that the recipe yields. */
export function fileOf({ name, recipe }: Pick<NamedRecipe, "name" | "recipe">): {
  name: NarName;
  compression: "zstd";
  size: number;
} {
  return { name: recipe.file ?? name, compression: "zstd", size: fileSizeOf(recipe) };
}

/** The NAR's pieces, and then those of its directories. */
export function allPiecesOf({ pieces, directories = [] }: Recipe): Piece[] {
  return [...pieces, ...directories];
}

/** Takes `allPiecesOf` apart again. */
export function withAllPieces(
  { pieces, directories }: Recipe,
  all: readonly PackedPiece[],
): Pick<Recipe, "pieces" | "directories"> {
  return {
    pieces: all.slice(0, pieces.length),
    directories: directories && all.slice(pieces.length),
  };
}

/** Every frame that it reads from a pack. */
export function extentsOf(recipe: Recipe): Extent[] {
  const frames = allPiecesOf(recipe)
    .filter(isPacked)
    .flatMap(({ stored }) => stored ?? []);
  return recipe.tree ? [...frames, recipe.tree] : frames;
}

/** Its own object and pack. Loose chunks count in full, although others may share them. */
export function ownSizeOf({ recipe, size }: NamedRecipe): number {
  return (
    size + (isLoose(recipe) ? looseSizeOf(recipe) : (recipe.packSizes?.[recipe.pack ?? ""] ?? 0))
  );
}

export function looseSizeOf({ pieces }: Recipe): number {
  return sumOf(pieces, (piece) => ("storedSize" in piece ? piece.storedSize : 0));
}

/** Those that were left after the cutoff of a collection, or by that very collection. */
export function stillRead(former: readonly Former[] | undefined, cutoff: number): Former[] {
  return former?.filter(({ since }) => since >= cutoff) ?? [];
}
