import { toBinary } from "@bufbuild/protobuf";
import type { Bucket } from "../../bucket/bucket.ts";
import { InterceptedBucket } from "../../bucket/intercepted.ts";
import { MemoryBucket } from "../../bucket/memory.ts";
import { blobOfBytes } from "../../castore/blob-handles.ts";
import { MAX_CHUNK_SIZE } from "../../castore/chunk-store.ts";
import { writeClosure } from "../../castore/closure-format.ts";
import { type Digest, digestOf } from "../../castore/digest.ts";
import type { DirectoryGraph } from "../../castore/graph.ts";
import { decodeMessage } from "../../castore/node.ts";
import type { BlobService, DirectoryService } from "../../castore/services.ts";
import { MiB } from "../../codec/bytes.ts";
import type { Clock } from "../../codec/clock.ts";
import { ENTRY_OVERHEAD, Lru } from "../../codec/lru.ts";
import { collect } from "../../codec/streams.ts";
import { NarthexError } from "../../errors.ts";
import { hashPart, type PathHash } from "../../nix/store-path.ts";
import { PathInfoSchema } from "../proto/store_pb.ts";
import { pathFromProto, pathToProto } from "../services/messages.ts";
import type { PathInfoService, RootedPath } from "../services/path-infos.ts";

// These last as long as their isolate, and all its requests share them. So they hold only
// finished values, never a promise or a stream, and each has a bound.

/** What one service may hold. */
export const MEMORY_SERVICE_BYTES = 8 * MiB;

/** Each blob is one chunk. Those used least recently are forgotten. */
export function memoryBlobs(): BlobService {
  const blobs = new Lru<Digest, Uint8Array>(MEMORY_SERVICE_BYTES);
  return {
    async open(digest) {
      const bytes = blobs.get(digest);
      return bytes && blobOfBytes(digest, bytes);
    },
    async put(content) {
      const bytes = await collect(content, MAX_CHUNK_SIZE, "a blob for a memory service");
      const digest = digestOf(bytes);
      blobs.set(digest, bytes, bytes.length + ENTRY_OVERHEAD);
      return digest;
    },
  };
}

export function memoryDirectories(): DirectoryService {
  const graphs = new Lru<Digest, DirectoryGraph>(MEMORY_SERVICE_BYTES);
  return {
    get: async (root) => graphs.get(root),
    async put(graph) {
      let weight = 0;
      for (const { length } of writeClosure(graph.rootFirst())) weight += length + ENTRY_OVERHEAD;
      if (!graphs.set(graph.root.digest, graph, weight)) throw tooLarge();
    },
  };
}

export interface LruOptions {
  /** In paths. */
  readonly capacity: number;
  /** Milliseconds. A path may be deleted at its source, and its content collected. */
  readonly maxAge: number;
}

/** Holds paths encoded, so that their weight is known. */
export function lruPathInfos({ capacity, maxAge }: LruOptions, clock: Clock): PathInfoService {
  type Kept = { readonly bytes: Uint8Array; readonly until: number };
  const paths = new Lru<PathHash, Kept>(MEMORY_SERVICE_BYTES);
  // No path weighs less than its share, so the one bound covers both count and bytes.
  const share = Math.floor(MEMORY_SERVICE_BYTES / capacity);
  const revive = (kept: Kept | undefined): RootedPath | undefined =>
    kept && clock.now() < kept.until
      ? pathFromProto(decodeMessage(PathInfoSchema, kept.bytes))
      : undefined;
  return {
    get: async (hash) => revive(paths.get(hash)),
    async put(path) {
      const bytes = toBinary(PathInfoSchema, pathToProto(path));
      const weight = Math.max(bytes.length + ENTRY_OVERHEAD, share);
      const kept = { bytes, until: clock.now() + maxAge };
      if (!paths.set(hashPart(path.info.path), kept, weight)) throw tooLarge();
      return path;
    },
    async *list() {
      yield* paths.values().flatMap((kept) => revive(kept) ?? []);
    },
  };
}

/** Objects refer to each other, so none can be forgotten: a full bucket refuses more. */
export function boundedMemoryBucket(): Bucket {
  let written = 0;
  return new InterceptedBucket(new MemoryBucket(), async ({ body }, proceed) => {
    if (!body) return proceed();
    const weight = (body instanceof Uint8Array ? body.length : body.size) + ENTRY_OVERHEAD;
    if (written + weight > MEMORY_SERVICE_BYTES) throw tooLarge();
    written += weight;
    return proceed();
  });
}

function tooLarge(): NarthexError {
  return new NarthexError("too-large", `a memory service holds ${MEMORY_SERVICE_BYTES} bytes`);
}
