import type { Tree } from "../../castore/tree-builder.ts";
import { fileOffsets } from "../../nar-tree/outline.ts";
import type { Recipe } from "../documents/recipe.ts";
import type { Piece } from "../documents/storage.ts";

const MAX_LARGE_FILES = 16;

/** Which pieces are a NAR's largest files. Those are cut alike in whatever NAR they lie. */
export function findLargeFiles(
  pieces: readonly Piece[],
  tree: Tree,
  leastSize: number,
): NonNullable<Recipe["largeFiles"]> {
  const boundaries = new Map([[0, 0]]);
  let end = 0;
  for (const [index, { size }] of pieces.entries()) {
    end += size;
    boundaries.set(end, index + 1);
  }
  const files: { first: number; count: number; size: number }[] = [];
  for (const {
    file: { size },
    offset,
  } of fileOffsets(tree)) {
    const [first, next] = [boundaries.get(offset), boundaries.get(offset + size)];
    if (size >= leastSize && first && next) files.push({ first, count: next - first, size });
  }
  return files
    .sort((a, b) => b.size - a.size)
    .slice(0, MAX_LARGE_FILES)
    .map(({ first, count }) => ({ first, count }));
}
