import type { Tree } from "../../castore/tree-builder.ts";
import { MiB } from "../../codec/bytes.ts";
import { SECOND } from "../../codec/clock.ts";
import { decompress } from "../../codec/compression/decompress.ts";
import { MAX_WINDOW_BYTES } from "../../codec/compression/limits.ts";
import { type ByteRange, type ByteStream, drain, limit, slice } from "../../codec/streams.ts";
import { damaged, NarthexError } from "../../errors.ts";
import { outline } from "../../nar-tree/outline.ts";
import { NarSplitter } from "../../nar-tree/splitter.ts";
import type { NarEvent } from "../../nix/nar/events.ts";
import { readNar } from "../../nix/nar/reader.ts";
import type { Cache } from "../cache.ts";
import type { NamedRecipe } from "../documents/recipe.ts";
import { ingestionOf, type PathRecord } from "../documents/record.ts";
import { watchForDamage } from "../nars/damage.ts";
import { readTree } from "../nars/read-tree.ts";
import { plainOf, resolveNar } from "../nars/serving.ts";
import { readUpload } from "../staging/staging.ts";

/** A NAR that is not ingested must be unpacked from its start. A stranger gets so much of that. */
export const MAX_UNPACKED_BYTES = 64 * MiB;

const UNPACKING_PATIENCE = 10 * SECOND;

/** A file takes two passes, and a diff two NARs, so a request may unpack twice that. */
export async function mayUnpack(cache: Cache, { status, info }: PathRecord): Promise<boolean> {
  const left = 2 * MAX_UNPACKED_BYTES - cache.store.bytesWorked;
  const isCheap = status.state === "ingested" || info.narSize <= Math.min(MAX_UNPACKED_BYTES, left);
  return isCheap || !(await cache.isForStranger());
}

/** A served path's plain NAR. Once it is ingested, a range reads only the pieces that hold it. */
export async function* readPathNar(
  cache: Cache,
  record: PathRecord,
  range?: ByteRange,
): ByteStream {
  const { status, upload } = record;
  if (!upload || status.state === "ingested") {
    yield* plainOf(cache, await recipeOfPath(cache, record), range);
    return;
  }
  const nar = unpack(cache, record, upload);
  yield* range ? slice(nar, range) : nar;
}

async function* unpack(
  cache: Cache,
  record: PathRecord,
  { compression, key }: NonNullable<PathRecord["upload"]>,
): ByteStream {
  const { path, narSize } = record.info;
  if (!(await mayUnpack(cache, record))) {
    throw new NarthexError(
      "too-large",
      `${path} is not ingested, and too large to unpack without a token`,
    );
  }
  const { store } = cache;
  store.bytesWorked += narSize;
  // A small window is not worth waiting for.
  const window = compression === "none" || narSize <= MiB ? 0 : Math.min(narSize, MAX_WINDOW_BYTES);
  const release =
    window > 0 ? await store.memory.unpacking.awaitTurn(window, UNPACKING_PATIENCE) : () => {};
  if (!release)
    throw new NarthexError("unavailable", "too many NARs are being unpacked; try again");
  try {
    yield* limit(decompress(compression, readUpload(cache, key), narSize), narSize, "the NAR");
  } finally {
    release();
  }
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
    return watchForDamage(cache, named, (chain) => readTree(cache.store, chain));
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
