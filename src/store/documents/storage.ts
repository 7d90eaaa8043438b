import { z } from "zod";
import type { Digest } from "../../castore/digest.ts";
import { DigestSchema } from "../../castore/digest.ts";
import { sumOf } from "../../codec/quantities.ts";
import { BytesSchema, Count, NarNameSchema } from "../../contract/values.ts";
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

/** A small pack follows the JSON as it is. Format 2 has it in base64. */
const InlineSchema = z.union([z.instanceof(Uint8Array) as z.ZodType<Uint8Array>, BytesSchema]);

/** The fields of all three forms, as a recipe's JSON has them side by side. */
export const StorageFieldsSchema = z.object({
  pieces: z.array(PieceSchema),
  blobs: z.array(DigestSchema).optional(),
  inline: InlineSchema.optional(),
  pack: z.string().optional(),
  packSizes: z.record(z.string(), Count).optional(),
  directories: z.array(PackedPieceSchema).optional(),
  tree: ExtentSchema.optional(),
  base: NarNameSchema.optional(),
  file: NarNameSchema.optional(),
  encoder: z.string().optional(),
  wholeSize: Count.optional(),
  baseFile: NarNameSchema.optional(),
  unlike: z.number().optional(),
  unsharedSize: Count.optional(),
});

export type Extent = z.infer<typeof ExtentSchema>;
export type Piece = z.infer<typeof PieceSchema>;
export type PackedPiece = z.infer<typeof PackedPieceSchema>;

interface AnyForm {
  /** The name of the file that it yields, if that is no longer the recipe's key. */
  readonly file?: NarName | undefined;
}

/** Its chunks, chunk lists and directories are objects of their own. */
export interface Loose extends AnyForm {
  readonly form: "loose";
  readonly pieces: Piece[];
  /** The large files, whose chunk lists must outlive collection. */
  readonly blobs: Digest[];
}

export interface Packs {
  /** Its own pack, if that is too small to deserve an object. */
  readonly inline?: Uint8Array | undefined;
  readonly pack?: string | undefined;
  /** The size of each pack that it reads. */
  readonly packSizes?: Record<string, number> | undefined;
}

interface InPacks extends AnyForm, Packs {
  readonly pieces: PackedPiece[];
  /** Its directories, in the form of a closure. They are cut and stored as the NAR is. */
  readonly directories?: PackedPiece[] | undefined;
  /** Format 2 has them as one frame, which is never a delta. */
  readonly tree?: Extent | undefined;
  /** It stayed as it is beside a relative of this resemblance, and awaits a closer one. */
  readonly unlike?: number | undefined;
  /** If it borrows frames: what it took before, which tells nothing of other caches. */
  readonly unsharedSize?: number | undefined;
}

export interface Whole extends InPacks {
  readonly form: "whole";
}

export interface Delta extends InPacks {
  readonly form: "delta";
  readonly base: NarName;
  readonly wholeSize: number;
  /** What made the frames that its pieces note as `served`. Nothing until its file is known. */
  readonly encoder?: string | undefined;
  /** If its file passes on stored frames as they are: the file of its whole base at that time. */
  readonly baseFile?: NarName | undefined;
}

export type Packed = Whole | Delta;

/** How a NAR is stored. Repacking changes this, and nothing else of a recipe. */
export type Storage = Loose | Packed;

export function storageFrom(fields: z.infer<typeof StorageFieldsSchema>): Storage {
  const { pieces, blobs = [], base, wholeSize, encoder, baseFile, ...packed } = fields;
  if (!pieces.every(isPacked)) return { form: "loose", pieces, blobs, file: packed.file };
  if (!base) return { form: "whole", pieces, ...packed };
  const delta = { base, wholeSize: wholeSize ?? fileSizeOf({ pieces }), encoder, baseFile };
  return { form: "delta", pieces, ...packed, ...delta };
}

export function isPacked(piece: Piece): piece is PackedPiece {
  return !("frame" in piece || "storedSize" in piece);
}

export function digestOfPiece(piece: Piece): Digest | undefined {
  return "digest" in piece ? piece.digest : undefined;
}

/** Of the piece's frame in the recipe's file. */
export function servedSizeOf(piece: Piece): number {
  if (isPacked(piece)) return piece.served?.size ?? piece.stored?.storedSize ?? 0;
  return "frame" in piece ? piece.frame.length : piece.storedSize;
}

export function fileSizeOf({ pieces }: { readonly pieces: readonly Piece[] }): number {
  return sumOf(pieces, servedSizeOf);
}

export function wholeSizeOf(storage: Storage): number {
  return storage.form === "delta" ? storage.wholeSize : fileSizeOf(storage);
}

export function baseOf(storage: Storage): NarName | undefined {
  return storage.form === "delta" ? storage.base : undefined;
}

export function packsOf(storage: Storage): Packs {
  return storage.form === "loose" ? {} : storage;
}

/** The NAR's pieces, and then those of its directories. */
export function allPiecesOf(storage: Packed): PackedPiece[];
export function allPiecesOf(storage: Storage): Piece[];
export function allPiecesOf(storage: Storage): Piece[] {
  return [...storage.pieces, ...((storage.form !== "loose" && storage.directories) || [])];
}

/** Takes `allPiecesOf` apart again. */
export function withAllPieces(
  { pieces, directories }: Packed,
  all: readonly PackedPiece[],
): Pick<Packed, "pieces" | "directories"> {
  return {
    pieces: all.slice(0, pieces.length),
    directories: directories && all.slice(pieces.length),
  };
}

/** Every frame that it reads from a pack. */
export function extentsOf(storage: Storage): Extent[] {
  if (storage.form === "loose") return [];
  const frames = allPiecesOf(storage).flatMap(({ stored }) => stored ?? []);
  return storage.tree ? [...frames, storage.tree] : frames;
}

/** Loose chunks count in full, although others may share them. */
export function looseSizeOf({ pieces }: Storage): number {
  return sumOf<Piece>(pieces, (piece) => ("storedSize" in piece ? piece.storedSize : 0));
}
