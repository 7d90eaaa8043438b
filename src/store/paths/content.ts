import type { Tree } from "../../castore/tree-builder.ts";
import { decompress } from "../../codec/compression/decompress.ts";
import { type ByteRange, type ByteStream, drain, limit, slice } from "../../codec/streams.ts";
import { damaged } from "../../errors.ts";
import { outline } from "../../nar-tree/outline.ts";
import { NarSplitter } from "../../nar-tree/splitter.ts";
import type { NarEvent } from "../../nix/nar/events.ts";
import { readNar } from "../../nix/nar/reader.ts";
import type { Cache } from "../cache.ts";
import { readTree } from "../nars/read-file.ts";
import type { NamedRecipe } from "../nars/recipe.ts";
import { plainOf, resolveNar } from "../nars/serving.ts";
import { watchForDamage } from "../repair/damage.ts";
import { readUpload } from "../uploads/staging.ts";
import { ingestionOf, type PathRecord } from "./record.ts";

/** A served path's plain NAR. Once it is ingested, a range reads only the pieces that hold it. */
export async function* readPathNar(
  cache: Cache,
  record: PathRecord,
  range?: ByteRange,
): ByteStream {
  const { status, upload, info } = record;
  if (upload && status.state !== "ingested") {
    const nar = limit(
      decompress(upload.compression, readUpload(cache, upload.key)),
      info.narSize,
      "the NAR",
    );
    yield* range ? slice(nar, range) : nar;
    return;
  }
  yield* plainOf(cache, await recipeOfPath(cache, record), range);
}

export async function recipeOfPath(cache: Cache, record: PathRecord): Promise<NamedRecipe> {
  const name = ingestionOf(record)?.recipe ?? record.file.name;
  const resolved = await resolveNar(cache, name);
  if (!resolved) throw damaged(`the recipe ${name} is missing or damaged`);
  return resolved;
}

/** A served path's tree: two reads once it is ingested, and a pass over its NAR until then. */
export async function readPathTree(cache: Cache, record: PathRecord): Promise<Tree> {
  if (record.status.state === "ingested") {
    const { root } = record.status;
    if (root.type !== "directory") return { root, graph: undefined };
    const named = await recipeOfPath(cache, record);
    return watchForDamage(cache, named, () => readTree(cache.store, named.recipe));
  }
  const splitter = new NarSplitter(cache.store.settings.layout);
  await drain(splitter.split(readNar(readPathNar(cache, record))));
  return splitter.tree();
}

/** A served path's NAR events, perhaps without their data. */
export async function* readPathOutline(cache: Cache, record: PathRecord): AsyncGenerator<NarEvent> {
  if (record.status.state === "ingested") yield* outline(await readPathTree(cache, record));
  else yield* readNar(readPathNar(cache, record));
}
