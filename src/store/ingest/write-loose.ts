import type { BucketCastore } from "../../castore/bucket-castore.ts";
import { type Digest, EMPTY_DIGEST } from "../../castore/digest.ts";
import { mapAhead, mapConcurrently } from "../../codec/concurrency.ts";
import { drain } from "../../codec/streams.ts";
import { compressFrame, crc32 } from "../../codec/zstd-frame.ts";
import { type NarPart, NarSplitter } from "../../nar-tree/splitter.ts";
import { Hasher } from "../../nix/hash.ts";
import type { NarEvent } from "../../nix/nar/events.ts";
import type { Piece } from "../documents/storage.ts";
import type { Store } from "../store.ts";
import type { WrittenNar } from "./written.ts";

const INLINE_ZSTD_LEVEL = 3;

/** Stores every chunk, file and directory as an object of its own, for snix to read. */
export async function writeLoose(
  { castore }: Store,
  events: AsyncIterable<NarEvent>,
): Promise<WrittenNar> {
  const splitter = new NarSplitter(castore.layout);
  const file = new Hasher();
  const pieces: Piece[] = [];
  const blobs = new Set<Digest>();

  /** Takes the stored parts in order, and yields each blob once all its chunks are stored. */
  async function* finishedBlobs(): AsyncGenerator<NarPart & { type: "blob" }> {
    const stored = mapAhead(splitter.split(events), (part) => storePart(castore, part), {
      weigh: (part) => Number(part.type === "chunk"),
    });
    for await (const part of stored) {
      if (part.type === "blob") {
        if (!blobs.has(part.digest)) yield part;
        blobs.add(part.digest);
        continue;
      }
      pieces.push(part.piece);
      file.update(part.frame);
    }
  }
  await drain(
    mapAhead(finishedBlobs(), (blob) => castore.chunkLists.put(blob.digest, blob.chunks)),
  );

  const tree = splitter.tree();
  await castore.chunkLists.put(EMPTY_DIGEST, []);
  if (tree.graph) await castore.directories.put(tree.graph);
  return {
    content: { storage: { form: "loose", pieces, blobs: [...blobs] } },
    tree,
    fileHash: file.finish(),
  };
}

interface StoredPiece {
  readonly type: "piece";
  readonly piece: Piece;
  readonly frame: Uint8Array;
}

async function storePart(
  castore: BucketCastore,
  part: NarPart,
): Promise<StoredPiece | (NarPart & { type: "blob" })> {
  if (part.type === "blob") return part;
  if (part.type === "inline") {
    const frame = compressFrame(part.bytes, INLINE_ZSTD_LEVEL);
    const piece = { frame: new Uint8Array(frame), size: part.bytes.length };
    return { type: "piece", piece, frame };
  }
  const { chunk, files } = part;
  const { frame } = await castore.chunks.put(chunk);
  const distinct = new Map(files.map((file) => [file.digest, file]));
  await mapConcurrently(distinct.values(), async ({ digest, offset, size }) => {
    await castore.chunks.put({ digest, bytes: chunk.bytes.subarray(offset, offset + size) });
    await castore.chunkLists.put(digest, []);
  });
  const size = chunk.bytes.length;
  const piece = { digest: chunk.digest, size, storedSize: frame.length, crc32: crc32(frame) };
  return { type: "piece", piece, frame };
}
