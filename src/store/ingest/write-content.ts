import type { BucketCastore } from "../../castore/bucket-castore.ts";
import { type Digest, EMPTY_DIGEST } from "../../castore/digest.ts";
import type { Node } from "../../castore/node.ts";
import { mapAhead, mapConcurrently } from "../../codec/concurrency.ts";
import { type ByteStream, drain } from "../../codec/streams.ts";
import { compressFrame, crc32 } from "../../codec/zstd-frame.ts";
import { type NarPart, NarSplitter } from "../../nar-tree/splitter.ts";
import { type Hash, Hasher } from "../../nix/hash.ts";
import { checkedEvents } from "../../nix/nar/checked-events.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import type { Piece } from "../nars/recipe.ts";

const INLINE_ZSTD_LEVEL = 3;

export interface WrittenContent {
  readonly root: Node;
  readonly pieces: Piece[];
  readonly blobs: Digest[];
  /** Of the pieces' frames, end to end. */
  readonly fileHash: Hash;
  readonly storedSize: number;
  readonly sharedSize: number;
}

/** Decodes, checks, chunks and stores a NAR in one pass. Throws "invalid" if it is not the path's. */
export async function writeContent(
  castore: BucketCastore,
  info: PathInfo,
  nar: ByteStream,
): Promise<WrittenContent> {
  const splitter = new NarSplitter(castore.layout);
  const index = castore.smallFiles.writer();
  const file = new Hasher();
  const pieces: Piece[] = [];
  const blobs = new Set<Digest>();
  let sharedSize = 0;

  /** Takes the stored parts in order, and yields each blob once all its chunks are stored. */
  async function* finishedBlobs(): AsyncGenerator<NarPart & { type: "blob" }> {
    const stored = mapAhead(
      splitter.split(checkedEvents(info, nar)),
      (part) => storePart(castore, part),
      {
        weigh: (part) => Number(part.type === "chunk"),
      },
    );
    for await (const part of stored) {
      if (part.type === "blob") {
        if (!blobs.has(part.digest)) yield part;
        blobs.add(part.digest);
        continue;
      }
      pieces.push(part.piece);
      file.update(part.frame);
      if (part.wasStored) sharedSize += part.frame.length;
      await index.add(part.files);
    }
  }
  await drain(
    mapAhead(finishedBlobs(), (blob) => castore.chunkLists.put(blob.digest, blob.chunks)),
  );

  const { root, graph } = splitter.tree();
  if (castore.layout.objectPerNode) await castore.chunkLists.put(EMPTY_DIGEST, []);
  if (graph) await castore.directories.put(graph);
  await index.flush();
  const storedSize = file.size;
  return { root, pieces, blobs: [...blobs], fileHash: file.finish(), storedSize, sharedSize };
}

interface StoredPiece {
  readonly type: "piece";
  readonly piece: Piece;
  readonly frame: Uint8Array;
  readonly wasStored: boolean;
  readonly files: Extract<NarPart, { type: "chunk" }>["files"];
}

async function storePart(
  castore: BucketCastore,
  part: NarPart,
): Promise<StoredPiece | (NarPart & { type: "blob" })> {
  if (part.type === "blob") return part;
  if (part.type === "inline") {
    const frame = compressFrame(part.bytes, INLINE_ZSTD_LEVEL);
    const piece = { frame: new Uint8Array(frame), size: part.bytes.length };
    return { type: "piece", piece, frame, wasStored: false, files: [] };
  }
  const { chunk, files } = part;
  const { frame, isNew } = await castore.chunks.put(chunk);
  if (castore.layout.objectPerNode) {
    const distinct = new Map(files.map((file) => [file.digest, file]));
    await mapConcurrently(distinct.values(), async ({ digest, offset, size }) => {
      await castore.chunks.put({ digest, bytes: chunk.bytes.subarray(offset, offset + size) });
      await castore.chunkLists.put(digest, []);
    });
  }
  const size = chunk.bytes.length;
  const piece = { digest: chunk.digest, size, storedSize: frame.length, crc32: crc32(frame) };
  return { type: "piece", piece, frame, wasStored: !isNew, files };
}
