import { digestOf } from "../../castore/digest.ts";
import { compressFrame, decompressFrame } from "../../codec/zstd-frame.ts";
import { parseStored } from "../../errors.ts";
import { Hasher } from "../../nix/hash.ts";
import { makeNarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import type { NamedRecipe, Rewriting } from "../documents/recipe.ts";
import type { PackedPiece, Piece } from "../documents/storage.ts";
import { digestOfPiece } from "../documents/storage.ts";
import type { Chain } from "../nars/chain.ts";
import { loadChain } from "../nars/chain.ts";
import { indexNar } from "../nars/index-nar.ts";
import { readFile } from "../nars/read-file.ts";
import { readPieces } from "../nars/read-pieces.ts";
import { readTree } from "../nars/read-tree.ts";
import { type FramedPiece, writeWhole } from "../nars/write-whole.ts";

/** Puts a recipe of format 1 into a pack. Its frames stay as they are, and so does its file. */
export async function packLoose(cache: Cache, old: NamedRecipe): Promise<Rewriting> {
  const { store } = cache;
  const chain: Chain = [old];
  const { name, recipe } = old;
  const tree = await readTree(store, chain);
  async function* framed(): AsyncGenerator<FramedPiece> {
    let index = 0;
    for await (const frame of readFile(store, chain)) {
      const piece = recipe.storage.pieces[index++] as Piece;
      const plain = parseStored(name, () => decompressFrame(frame, piece.size));
      yield { digest: digestOfPiece(piece) ?? digestOf(plain), plain, frame };
    }
  }
  const { storage, ...shown } = await writeWhole(store, framed(), () => tree);
  const indexSize = await indexNar(cache, name, storage.pieces, tree);
  return { ...shown, indexSize, storage: { ...storage, file: recipe.storage.file } };
}

/** Makes a delta one whole pack again, as ingestion would. */
export async function restoreWhole(cache: Cache, old: NamedRecipe): Promise<Rewriting> {
  const { store } = cache;
  const { recipe } = old;
  const chain = await loadChain(cache, old);
  const tree = await readTree(store, chain);
  const file = new Hasher();
  async function* framed(): AsyncGenerator<FramedPiece> {
    let index = 0;
    for await (const plain of readPieces(store, chain)) {
      const frame = compressFrame(plain, store.settings.zstdLevel);
      file.update(frame);
      yield { digest: (recipe.storage.pieces[index++] as PackedPiece).digest, plain, frame };
    }
  }
  const { storage, ...shown } = await writeWhole(store, framed(), () => tree);
  return { ...shown, storage: { ...storage, file: makeNarName(file.finish(), "zstd") } };
}
