import { chunkOf } from "../../castore/chunk-store.ts";
import { compressFrame } from "../../codec/zstd-frame.ts";
import { NarSplitter } from "../../nar-tree/splitter.ts";
import { Hasher } from "../../nix/hash.ts";
import type { NarEvent } from "../../nix/nar/events.ts";
import { type FramedPiece, writeWhole } from "../nars/write-whole.ts";
import type { Store } from "../store.ts";
import type { WrittenNar } from "./written.ts";

/** Stores a NAR as one pack: the `.nar.zst` that Nix downloads, and then its directories. */
export async function writePacked(
  store: Store,
  events: AsyncIterable<NarEvent>,
): Promise<WrittenNar> {
  const { layout, zstdLevel } = store.settings;
  const splitter = new NarSplitter(layout);
  const file = new Hasher();
  async function* framed(): AsyncGenerator<FramedPiece> {
    for await (const part of splitter.split(events)) {
      if (part.type === "blob") continue;
      const { digest, bytes: plain } = part.type === "chunk" ? part.chunk : chunkOf(part.bytes);
      const frame = compressFrame(plain, zstdLevel);
      file.update(frame);
      yield { digest, plain, frame };
    }
  }
  const content = await writeWhole(store, framed(), () => splitter.tree());
  return { content, tree: splitter.tree(), fileHash: file.finish() };
}
