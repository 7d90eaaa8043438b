import type { Node } from "../../castore/node.ts";
import type { Tree } from "../../castore/tree-builder.ts";
import { decompress } from "../../codec/compression/decompress.ts";
import { type ByteRange, type ByteStream, drain, limit, slice } from "../../codec/streams.ts";
import { NarthexError } from "../../errors.ts";
import { outline } from "../../nar-tree/outline.ts";
import { NarSplitter } from "../../nar-tree/splitter.ts";
import type { NarEvent } from "../../nix/nar/events.ts";
import { readNar } from "../../nix/nar/reader.ts";
import type { Cache } from "../cache.ts";
import { plainOf, resolveNar } from "../nars/serving.ts";
import type { Store } from "../store.ts";
import { readUpload } from "../uploads/staging.ts";
import type { PathRecord } from "./record.ts";

/** A served path's plain NAR. Once it is ingested, a range reads only the pieces that hold it. */
export async function* readPathNar(
  cache: Cache,
  record: PathRecord,
  range?: ByteRange,
): ByteStream {
  const { status, upload, file, info } = record;
  if (upload && status.state !== "ingested") {
    const nar = limit(
      decompress(upload.compression, readUpload(cache, upload.key)),
      info.narSize,
      "the NAR",
    );
    yield* range ? slice(nar, range) : nar;
    return;
  }
  const name = status.state === "ingested" ? status.recipe : file.name;
  const resolved = await resolveNar(cache, name);
  if (!resolved) throw new NarthexError("damaged", `the recipe ${name} is missing or damaged`);
  yield* plainOf(cache, resolved, range);
}

export async function loadTree(store: Store, root: Node): Promise<Tree> {
  if (root.type !== "directory") return { root, graph: undefined };
  const graph = await store.castore.directories.get(root.digest);
  if (!graph) throw new NarthexError("damaged", `the closure ${root.digest} is missing`);
  return { root, graph };
}

/** A served path's tree: one read once it is ingested, and a pass over its NAR until then. */
export async function readPathTree(cache: Cache, record: PathRecord): Promise<Tree> {
  if (record.status.state === "ingested") return loadTree(cache.store, record.status.root);
  const splitter = new NarSplitter(cache.store.settings.layout);
  await drain(splitter.split(readNar(readPathNar(cache, record))));
  return splitter.tree();
}

/** A served path's NAR events, perhaps without their data. */
export async function* readPathOutline(cache: Cache, record: PathRecord): AsyncGenerator<NarEvent> {
  if (record.status.state === "ingested") yield* outline(await readPathTree(cache, record));
  else yield* readNar(readPathNar(cache, record));
}
