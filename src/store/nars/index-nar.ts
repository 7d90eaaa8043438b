import type { Tree } from "../../castore/tree-builder.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import type { Piece } from "../documents/storage.ts";
import { contentIndexOf, contentRows } from "./content-index.ts";

export type IndexWriter = ReturnType<ReturnType<typeof contentIndexOf>["writer"]>;

/** Returns the bytes that the NAR's rows take. Several NARs can share one writer, and so one write. */
export async function addToIndex(
  index: IndexWriter,
  { store, id }: Cache,
  name: NarName,
  pieces: readonly Piece[],
  tree: Tree,
): Promise<number> {
  let rows = 0;
  function* counted(): ReturnType<typeof contentRows> {
    for (const row of contentRows(id, name, pieces, tree)) {
      rows++;
      yield row;
    }
  }
  await index.add(counted());
  return rows * contentIndexOf(store).rowSize;
}

export async function indexNar(
  cache: Cache,
  name: NarName,
  pieces: readonly Piece[],
  tree: Tree,
): Promise<number> {
  const index = contentIndexOf(cache.store).writer();
  const size = await addToIndex(index, cache, name, pieces, tree);
  await index.flush();
  return size;
}
