import { writeClosure } from "../../castore/closure-format.ts";
import type { Digest } from "../../castore/digest.ts";
import { digestOf } from "../../castore/digest.ts";
import { Chunker } from "../../castore/fastcdc.ts";
import type { DirectoryGraph } from "../../castore/graph.ts";
import type { Tree } from "../../castore/tree-builder.ts";
import { KiB } from "../../codec/bytes.ts";
import { compressFrame } from "../../codec/zstd-frame.ts";
import { Profiler } from "../../nar-tree/profile.ts";
import type { Rewriting } from "../documents/recipe.ts";
import type { Extent, PackedPiece, Whole } from "../documents/storage.ts";
import { fileSizeOf } from "../documents/storage.ts";
import type { Store } from "../store.ts";
import { findLargeFiles } from "./large-files.ts";
import { writePack } from "./write-pack.ts";

/** A piece that comes again, as a program under a second name does, may cost each download a read. */
const LEAST_REPEATED = 64 * KiB;
const MAX_REPEATS = 256;
/** Directories are mostly digests, which no level shrinks. */
const DIRECTORY_LEVEL = 3;

export interface FramedPiece {
  readonly digest: Digest;
  readonly plain: Uint8Array;
  readonly frame: Uint8Array;
}

/** Packs a NAR's frames as they come. `treeAtEnd` is asked once they have ended. */
export async function writeWhole(
  store: Store,
  framed: AsyncIterable<FramedPiece>,
  treeAtEnd: () => Tree,
): Promise<Rewriting & { storage: Whole }> {
  const { leastSaving } = store.settings.packing;
  const profiler = new Profiler();
  const pieces: PackedPiece[] = [];
  const written = new Map<Digest, Extent>();
  let repeats = 0;
  let directories: PackedPiece[] | undefined;
  const own = await writePack(store, async function* (append) {
    for await (const { digest, plain, frame } of framed) {
      profiler.add(plain);
      const earlier = repeats < MAX_REPEATS ? written.get(digest) : undefined;
      const stored = earlier ?? append(frame);
      pieces.push({ digest, size: plain.length, stored });
      if (frame.length >= LEAST_REPEATED) written.set(digest, stored);
      if (earlier) repeats++;
      else yield frame;
    }
    const { graph } = treeAtEnd();
    if (!graph) return;
    directories = [];
    for (const plain of cutDirectories(store, graph)) {
      const frame = compressFrame(plain, DIRECTORY_LEVEL);
      directories.push({ digest: digestOf(plain), size: plain.length, stored: append(frame) });
      yield frame;
    }
  });
  const storage: Whole = { form: "whole", ...own, pieces, directories };
  if (fileSizeOf(storage) < leastSaving) return { storage };
  return {
    storage,
    profile: profiler.finish(),
    largeFiles: findLargeFiles(pieces, treeAtEnd(), leastSaving),
  };
}

function* cutDirectories({ settings }: Store, graph: DirectoryGraph): Generator<Uint8Array> {
  const chunker = new Chunker(settings.layout.averageChunkSize);
  for (const bytes of writeClosure(graph.rootFirst())) yield* chunker.push(bytes);
  yield* chunker.finish();
}
