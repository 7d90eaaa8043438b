import type { Digest } from "../../castore/digest.ts";
import { MiB } from "../../codec/bytes.ts";
import { sumOf } from "../../codec/quantities.ts";
import type { ByteStream } from "../../codec/streams.ts";
import { compressFrame } from "../../codec/zstd-frame.ts";
import type { Pieces } from "../../delta/differences.ts";
import { type Difference, encodeDifferences, missingFrom } from "../../delta/differences.ts";
import type { Cache } from "../cache.ts";
import type { Rewriting } from "../documents/recipe.ts";
import type { Extent, PackedPiece } from "../documents/storage.ts";
import { allPiecesOf, isPacked, wholeSizeOf, withAllPieces } from "../documents/storage.ts";
import type { Chain } from "../nars/chain.ts";
import { placeOfExtent, readFrames } from "../nars/read-frames.ts";
import { readPieces } from "../nars/read-pieces.ts";
import { type Append, writePack } from "../nars/write-pack.ts";
import type { Store } from "../store.ts";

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
): Promise<Rewriting | undefined> {
  const { storage } = chain[0].recipe;
  if (storage.form === "loose") return undefined;
  const formerTree = storage.tree ? [placeOfExtent(storage, storage.tree)] : [];
  const [ours, theirs] = [piecesOf(store, chain), piecesOf(store, base)];
  const changed = new Map(missingFrom(theirs, ours).map((piece) => [piece.digest, piece]));

  const encoded = new Map<Digest, Pick<PackedPiece, "stored" | "delta">>();
  let tree: Extent | undefined;
  async function* frames(append: Append): ByteStream {
    for await (const difference of encodeDifferences(ours, [...changed.values()], theirs)) {
      const { frame, delta } = cheaperOf(store, difference);
      const stored = append(frame);
      if (stored.offset + stored.storedSize > maxBytes) throw new TooLarge();
      encoded.set(difference.piece.digest, { stored, delta });
      yield frame;
    }
    for await (const frame of readFrames(store.bucket, formerTree)) {
      tree = append(frame);
      yield frame;
    }
  }

  try {
    const own = await writePack(store, frames, DELTA_PART_SIZE);
    const pieces = ours.all.map(({ digest, size, served }) => ({
      digest,
      size,
      served,
      ...encoded.get(digest),
    }));
    // A file that passed on stored frames cannot stay as it was.
    const { file, encoder } = storage.form === "delta" && !storage.baseFile ? storage : {};
    const delta = { base: base[0].name, wholeSize: wholeSizeOf(storage), file, encoder };
    return {
      storage: { form: "delta", ...own, ...withAllPieces(storage, pieces), tree, ...delta },
    };
  } catch (error) {
    if (error instanceof TooLarge) return undefined;
    throw error;
  }
}

function piecesOf(store: Store, chain: Chain): Pieces<PackedPiece> {
  return {
    all: allPiecesOf(chain[0].recipe.storage).filter(isPacked),
    read(some, isReread) {
      // The pieces of either side are read about twice.
      store.bytesWorked += sumOf(some, ({ size }) => size) / 2;
      return readPieces(store, chain, some, { isReread });
    },
  };
}

/** A frame of its own is read faster than a delta. */
function cheaperOf(
  store: Store,
  { piece, plain, delta }: Difference<PackedPiece>,
): { frame: Uint8Array; delta: PackedPiece["delta"] } {
  let own: Uint8Array | undefined;
  const alone = (): Uint8Array => (own ??= compressFrame(plain, store.settings.zstdLevel));
  const sizeAlone = piece.served?.size ?? (piece.delta ? undefined : piece.stored?.storedSize);
  return delta && delta.frame.length < WORTHWHILE * (sizeAlone ?? alone().length)
    ? { frame: delta.frame, delta: { against: delta.against.map(({ digest }) => digest) } }
    : { frame: alone(), delta: undefined };
}
