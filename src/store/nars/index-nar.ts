import type { Tree } from "../../castore/tree-builder.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import type { Piece } from "../documents/storage.ts";
import { contentIndexOf, contentRows } from "./content-index.ts";

/** Writes a NAR's rows to the index, and returns the bytes that they take. */
export async function indexNar(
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
  const index = contentIndexOf(store).writer();
  await index.add(counted());
  await index.flush();
  return rows * contentIndexOf(store).rowSize;
}
