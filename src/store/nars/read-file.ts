import type { ByteRange, ByteStream } from "../../codec/streams.ts";
import { crc32 } from "../../codec/zstd-frame.ts";
import { compressWith, ZSTD_BUILD } from "../../codec/zstd-wasm.ts";
import { NarthexError } from "../../errors.ts";
import type { NarName } from "../../nix/nar-name.ts";
import { fileOf } from "../documents/recipe.ts";
import type { Delta, PackedPiece, Piece } from "../documents/storage.ts";
import { servedSizeOf } from "../documents/storage.ts";
import type { Store } from "../store.ts";
import type { Chain } from "./chain.ts";
import { placeOfPiece, readFrames } from "./read-frames.ts";
import { inRange, readPieces } from "./read-pieces.ts";

// A whole recipe's file is its stored frames. That of a recipe with a base is made for each
// download, by compressing each plain piece. It depends on nothing but the NAR and the encoder, so
// it stays the same however often the deltas are encoded again.
//
// The version before the newest is downloaded most, and has the most in common with its base. With
// `baseFile`, it passes on the frames that are no deltas, for as long as that base stays as it is.

const SERVING_LEVEL = 1;

export const SERVING_ENCODER = `${ZSTD_BUILD} level ${SERVING_LEVEL}`;

export function encodeForServing(plain: Uint8Array): Uint8Array {
  return compressWith(plain, SERVING_LEVEL);
}

/** Whether this Worker makes the very file that the recipe describes, given its base's present file. */
export function isReproducible(
  { base, encoder, baseFile }: Partial<Pick<Delta, "base" | "encoder" | "baseFile">>,
  presentBaseFile: NarName | undefined,
): boolean {
  return !base || (encoder === SERVING_ENCODER && (!baseFile || baseFile === presentBaseFile));
}

export function reproduces([{ recipe }, base]: Chain): boolean {
  return (
    recipe.storage.form !== "delta" || isReproducible(recipe.storage, base && fileOf(base).name)
  );
}

/** The file that a reproducible recipe describes. */
export function readFile(store: Store, chain: Chain, range?: ByteRange): ByteStream {
  const [{ name, recipe }] = chain;
  const { storage } = recipe;
  async function* encoded(pieces: readonly Piece[]): ByteStream {
    let index = 0;
    for await (const frame of storage.form === "delta" && storage.baseFile
      ? passOn(store, chain, pieces)
      : encodeAnew(store, chain, pieces)) {
      const { served } = pieces[index++] as PackedPiece;
      if (frame.length !== served?.size || crc32(frame) !== served.crc32) {
        throw new NarthexError("misconfigured", `${SERVING_ENCODER} no longer reproduces ${name}`);
      }
      yield frame;
    }
  }
  const stored = (pieces: readonly Piece[]): ByteStream =>
    readFrames(
      store.bucket,
      pieces.flatMap((piece) => placeOfPiece(store, storage, piece) ?? []),
    );
  return inRange(storage.pieces, servedSizeOf, range, storage.form === "delta" ? encoded : stored);
}

/** A frame for each piece, as this Worker's encoder makes it. */
export function encodeAnew(store: Store, chain: Chain, pieces?: readonly Piece[]): ByteStream {
  return readPieces(store, chain, pieces, { finish: (_, plain) => encodeForServing(plain()) });
}

function passOn(store: Store, chain: Chain, pieces: readonly Piece[]): ByteStream {
  return readPieces(store, chain, pieces, {
    finish: (frame, plain) => frame ?? encodeForServing(plain()),
  });
}
