import { decodeStoredClosure } from "../../castore/bucket-directories.ts";
import type { Tree } from "../../castore/tree-builder.ts";
import type { ByteRange, ByteStream } from "../../codec/streams.ts";
import { crc32 } from "../../codec/zstd-frame.ts";
import { compressWith, ZSTD_BUILD } from "../../codec/zstd-wasm.ts";
import { damaged, NarthexError } from "../../errors.ts";
import type { Store } from "../store.ts";
import type { Chain } from "./chain.ts";
import { placeOfExtent, placeOfPiece, readFrames } from "./read-frames.ts";
import { inRange, readPieces } from "./read-pieces.ts";
import { type PackedPiece, type Piece, type Recipe, servedSizeOf } from "./recipe.ts";

// A whole recipe's file is its stored frames. That of a recipe with a base is made for each
// download, by compressing each plain piece. It depends on nothing but the NAR and the encoder, so
// it stays the same however often the deltas are encoded again.

const SERVING_LEVEL = 1;

export const SERVING_ENCODER = `${ZSTD_BUILD} level ${SERVING_LEVEL}`;

export function encodeForServing(plain: Uint8Array): Uint8Array {
  return compressWith(plain, SERVING_LEVEL);
}

/** Whether this Worker makes the very file that the recipe describes. */
export function isReproducible({ base, encoder }: Pick<Recipe, "base" | "encoder">): boolean {
  return !base || encoder === SERVING_ENCODER;
}

/** The file that a reproducible recipe describes. */
export function readFile(store: Store, chain: Chain, range?: ByteRange): ByteStream {
  const [{ name, recipe }] = chain;
  async function* encoded(pieces: readonly Piece[]): ByteStream {
    let index = 0;
    for await (const frame of encodeAnew(store, chain, pieces)) {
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
      pieces.flatMap((piece) => placeOfPiece(store, recipe, piece) ?? []),
    );
  return inRange(recipe.pieces, servedSizeOf, range, recipe.base ? encoded : stored);
}

/** A frame for each piece, as this Worker's encoder makes it. */
export async function* encodeAnew(
  store: Store,
  chain: Chain,
  pieces?: readonly Piece[],
): ByteStream {
  const plains = readPieces(store, chain, pieces);
  // No variable holds the plain bytes, or they would stay for as long as a slow reader pauses.
  const next = async (): Promise<Uint8Array | undefined> => {
    const { value } = await plains.next();
    return value && encodeForServing(value);
  };
  try {
    for (let frame = await next(); frame; frame = await next()) yield frame;
  } finally {
    await plains.return(undefined);
  }
}

export async function readTree(store: Store, recipe: Recipe): Promise<Tree> {
  const { root, tree } = recipe;
  if (root.type !== "directory") return { root, graph: undefined };
  const graph = tree
    ? await decodeStoredClosure(
        root.digest,
        readFrames(store.bucket, [placeOfExtent(recipe, tree)]),
        store.settings.layout,
      )
    : await store.castore.directories.get(root.digest);
  if (!graph) throw damaged(`the closure ${root.digest} is missing`);
  return { root, graph };
}
