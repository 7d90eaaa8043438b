import { readStoredClosure } from "../../castore/bucket-directories.ts";
import type { Tree } from "../../castore/tree-builder.ts";
import { decompress } from "../../codec/compression/decompress.ts";
import { damaged } from "../../errors.ts";
import { packsOf } from "../documents/storage.ts";
import type { Store } from "../store.ts";
import type { Chain } from "./chain.ts";
import { placeOfExtent, readFrames } from "./read-frames.ts";
import { readPieces } from "./read-pieces.ts";

export async function readTree(store: Store, chain: Chain): Promise<Tree> {
  const [{ recipe }] = chain;
  const { root, storage } = recipe;
  const { directories, tree } = storage.form === "loose" ? {} : storage;
  if (root.type !== "directory") return { root, graph: undefined };
  const closure = directories
    ? readPieces(store, chain, directories)
    : tree && decompress("zstd", readFrames(store.bucket, [placeOfExtent(packsOf(storage), tree)]));
  const graph = closure
    ? await readStoredClosure(root.digest, closure, store.settings.layout)
    : await store.castore.directories.get(root.digest);
  if (!graph) throw damaged(`the closure ${root.digest} is missing`);
  return { root, graph };
}
