import type { Tree } from "../../castore/tree-builder.ts";
import type { Hash } from "../../nix/hash.ts";
import type { Rewriting } from "../documents/recipe.ts";

/** A NAR whose bytes are in the bucket, and which no recipe names yet. */
export interface WrittenNar {
  readonly content: Rewriting;
  readonly tree: Tree;
  /** Of the pieces' frames, end to end. */
  readonly fileHash: Hash;
}
