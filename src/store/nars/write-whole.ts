import { encodeStoredClosure } from "../../castore/bucket-directories.ts";
import type { Digest } from "../../castore/digest.ts";
import type { Tree } from "../../castore/tree-builder.ts";
import { Profiler } from "../../nar-tree/profile.ts";
import type { Store } from "../store.ts";
import { findLargeFiles } from "./large-files.ts";
import { type Extent, fileSizeOf, type PackedPiece, type Recipe } from "./recipe.ts";
import { writePack } from "./write-pack.ts";

export interface FramedPiece {
  readonly digest: Digest;
  readonly plain: Uint8Array;
  readonly frame: Uint8Array;
}

/** All that says how a recipe's NAR is stored. */
export type NarStorage = Pick<
  Recipe,
  | "pieces"
  | "inline"
  | "pack"
  | "packSizes"
  | "tree"
  | "base"
  | "file"
  | "encoder"
  | "baseFile"
  | "wholeSize"
  | "unlike"
>;

/** Packs a NAR's frames as they come. `treeAtEnd` is asked once they have ended. */
export async function writeWhole(
  store: Store,
  framed: AsyncIterable<FramedPiece>,
  treeAtEnd: () => Tree,
): Promise<NarStorage & Pick<Recipe, "profile" | "largeFiles">> {
  const { leastSaving } = store.settings.packing;
  const profiler = new Profiler();
  const pieces: PackedPiece[] = [];
  let tree: Extent | undefined;
  const own = await writePack(store, async function* (append) {
    for await (const { digest, plain, frame } of framed) {
      profiler.add(plain);
      pieces.push({ digest, size: plain.length, stored: append(frame) });
      yield frame;
    }
    const { graph } = treeAtEnd();
    if (!graph) return;
    const frame = encodeStoredClosure(graph);
    tree = append(frame);
    yield frame;
  });
  const storage = { ...own, pieces, tree };
  if (fileSizeOf(storage) < leastSaving) return storage;
  return {
    ...storage,
    profile: profiler.finish(),
    largeFiles: findLargeFiles(pieces, treeAtEnd(), leastSaving),
  };
}
