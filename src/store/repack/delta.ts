import type { Digest } from "../../castore/digest.ts";
import { MiB } from "../../codec/bytes.ts";
import { Atlas } from "../../codec/delta/atlas.ts";
import { encodeDelta } from "../../codec/delta/coder.ts";
import { sumOf } from "../../codec/quantities.ts";
import type { ByteStream } from "../../codec/streams.ts";
import { compressFrame } from "../../codec/zstd-frame.ts";
import type { Cache } from "../cache.ts";
import type { Chain } from "../nars/chain.ts";
import { placeOfExtent, readFrames } from "../nars/read-frames.ts";
import { readPieces } from "../nars/read-pieces.ts";
import {
  digestOfPiece,
  type Extent,
  isPacked,
  type PackedPiece,
  wholeSizeOf,
} from "../nars/recipe.ts";
import { type Append, writePack } from "../nars/write-pack.ts";
import type { NarStorage } from "../nars/write-whole.ts";
import type { Store } from "../store.ts";

/** Each is a piece to decode first, and with its own base's pieces bounds a download's memory. */
const MAX_AGAINST = 3;

/** A delta must be smaller than this share of what it replaces, for a piece and for a NAR. */
export const WORTHWHILE = 3 / 4;

/** The least that a bucket takes, since encoding needs the memory. */
const DELTA_PART_SIZE = 5 * MiB;

class TooLarge extends Error {}

/** Encodes a NAR against a base. Gives up, and returns nothing, once that takes over `maxBytes`. */
export async function encodeAgainst(
  { store }: Cache,
  chain: Chain,
  base: Chain,
  maxBytes: number,
): Promise<NarStorage | undefined> {
  const [{ recipe }] = chain;
  const [{ name: baseName, recipe: baseRecipe }] = base;
  const all = recipe.pieces.filter(isPacked);
  const inBase = new Set(baseRecipe.pieces.map(digestOfPiece));
  const changed = [
    ...new Map(
      all.filter(({ digest }) => !inBase.has(digest)).map((piece) => [piece.digest, piece]),
    ).values(),
  ];
  const against = await chooseBases(store, chain, changed, base);

  const encoded = new Map<Digest, Pick<PackedPiece, "stored" | "delta">>();
  let tree: Extent | undefined;
  async function* frames(append: Append): ByteStream {
    const bases = readPieces(store, base, against.flat(), { isReread: true });
    try {
      let index = 0;
      for await (const plain of readPieces(store, chain, changed)) {
        const [piece, leantOn = []] = [changed[index] as PackedPiece, against[index++]];
        const dictionary: Uint8Array[] = [];
        for (const _ of leantOn) dictionary.push((await bases.next()).value);
        const { frame, isDelta } = encodePiece(store, piece, plain, dictionary);
        const stored = append(frame);
        if (stored.offset + stored.storedSize > maxBytes) throw new TooLarge();
        encoded.set(piece.digest, {
          stored,
          delta: isDelta ? { against: leantOn.map(({ digest }) => digest) } : undefined,
        });
        yield frame;
      }
    } finally {
      await bases.return(undefined);
    }
    for await (const frame of readFrames(
      store.bucket,
      recipe.tree ? [placeOfExtent(recipe, recipe.tree)] : [],
    )) {
      tree = append(frame);
      yield frame;
    }
  }
  try {
    const own = await writePack(store, frames, DELTA_PART_SIZE);
    const pieces = all.map(({ digest, size, served }) => ({
      digest,
      size,
      served,
      ...encoded.get(digest),
    }));
    // A file that passed on stored frames cannot stay as it was.
    const { file, encoder } = recipe.baseFile ? { file: undefined, encoder: undefined } : recipe;
    return { ...own, pieces, tree, base: baseName, file, encoder, wholeSize: wholeSizeOf(recipe) };
  } catch (error) {
    if (error instanceof TooLarge) return undefined;
    throw error;
  }
}

/** For each piece, those of the base that hold the most of its content, wherever they lie. */
async function chooseBases(
  store: Store,
  chain: Chain,
  changed: readonly PackedPiece[],
  base: Chain,
): Promise<PackedPiece[][]> {
  if (changed.length === 0) return [];
  // What the base has unchanged is accounted for, and seldom resembles what has changed.
  const unchanged = new Set(chain[0].recipe.pieces.map(digestOfPiece));
  const candidates = base[0].recipe.pieces
    .filter(isPacked)
    .filter(({ digest }) => !unchanged.has(digest));
  const size = sumOf(candidates, (piece) => piece.size);
  store.bytesWorked += size;
  const atlas = new Atlas(size);
  let index = 0;
  for await (const plain of readPieces(store, base, candidates)) atlas.add(index++, plain);
  const chosen: PackedPiece[][] = [];
  for await (const plain of readPieces(store, chain, changed)) {
    chosen.push(atlas.partsLike(plain, MAX_AGAINST).flatMap((part) => candidates[part] ?? []));
  }
  return chosen;
}

function encodePiece(
  store: Store,
  piece: PackedPiece,
  plain: Uint8Array,
  dictionary: readonly Uint8Array[],
): { frame: Uint8Array; isDelta: boolean } {
  store.bytesWorked += plain.length;
  const delta = dictionary.length > 0 ? encodeDelta(plain, dictionary) : undefined;
  const alone = piece.served?.size ?? piece.stored?.storedSize ?? 0;
  return delta && delta.length < WORTHWHILE * alone
    ? { frame: delta, isDelta: true }
    : { frame: compressFrame(plain, store.settings.zstdLevel), isDelta: false };
}
