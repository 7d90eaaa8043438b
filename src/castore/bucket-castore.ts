import type { Bucket } from "../bucket/bucket.ts";
import { type BlobParts, BucketBlobService } from "./bucket-blobs.ts";
import { BucketDirectoryService } from "./bucket-directories.ts";
import { ChunkLists } from "./chunk-lists.ts";
import { ChunkStore } from "./chunk-store.ts";
import type { Layout } from "./layout.ts";
import type { Castore } from "./services.ts";
import { SmallFileIndex } from "./small-file-index.ts";

/** At Cloudflare's prices, level 9 would take five months to repay its CPU in storage. */
export const DEFAULT_ZSTD_LEVEL = 7;

export interface BucketCastore extends Castore, BlobParts {
  readonly blobs: BucketBlobService;
}

export function bucketCastore(
  bucket: Bucket,
  layout: Layout,
  zstdLevel: number = DEFAULT_ZSTD_LEVEL,
): BucketCastore {
  const chunks = new ChunkStore(bucket, layout, zstdLevel);
  const chunkLists = new ChunkLists(bucket, layout, chunks);
  const parts = { layout, chunks, chunkLists, smallFiles: new SmallFileIndex(bucket) };
  return {
    ...parts,
    blobs: new BucketBlobService(parts),
    directories: new BucketDirectoryService(bucket, layout),
  };
}
