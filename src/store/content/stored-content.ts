import type { BucketCastore } from "../../castore/bucket-castore.ts";
import type { Digest } from "../../castore/digest.ts";
import type { DirectoryGraph } from "../../castore/graph.ts";
import type { BlobHandle } from "../../castore/services.ts";
import type { Store } from "../store.ts";
import { PackedContent } from "./packed-content.ts";

/** Everything that the bucket holds by digest, loose or in a NAR, as one request sees it. */
export class StoredContent {
  readonly packed: PackedContent;
  readonly #loose: BucketCastore;

  constructor(store: Store) {
    this.#loose = store.castore;
    this.packed = new PackedContent(store);
  }

  async blob(digest: Digest): Promise<BlobHandle | undefined> {
    return (await this.#loose.blobs.open(digest)) ?? this.packed.blob(digest);
  }

  async directories(root: Digest): Promise<DirectoryGraph | undefined> {
    return (await this.#loose.directories.get(root)) ?? this.packed.directories(root);
  }

  async chunk(digest: Digest): Promise<Uint8Array | undefined> {
    return (await this.#loose.chunks.get(digest)) ?? this.packed.chunk(digest);
  }

  async hasChunk(digest: Digest): Promise<boolean> {
    return (await this.#loose.chunks.has(digest)) || this.packed.hasChunk(digest);
  }
}
