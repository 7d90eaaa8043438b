import type { Bucket } from "../bucket/bucket.ts";
import { concat, equalBytes } from "../codec/bytes.ts";
import { decompress } from "../codec/compression/decompress.ts";
import { mapConcurrently } from "../codec/concurrency.ts";
import type { ByteStream } from "../codec/streams.ts";
import { compressFrame } from "../codec/zstd-frame.ts";
import { hasCode, NarthexError } from "../errors.ts";
import { readClosure, writeClosure } from "./closure-format.ts";
import type { Digest } from "./digest.ts";
import type { DirectoryGraph } from "./graph.ts";
import { keyOf, type Layout } from "./layout.ts";
import type { DirectoryService } from "./services.ts";
import { RootFirstValidator } from "./validators.ts";

/** Closures are mostly digests, which no level shrinks. */
const ZSTD_LEVEL = 3;

/** The `dirs/` objects: one zstd frame for each closure, root first. */
export class BucketDirectoryService implements DirectoryService {
  readonly #bucket: Bucket;
  readonly #layout: Layout;

  constructor(bucket: Bucket, layout: Layout) {
    this.#bucket = bucket;
    this.#layout = layout;
  }

  async get(root: Digest): Promise<DirectoryGraph | undefined> {
    const object = await this.#bucket.get(keyOf(this.#layout, "dirs", root));
    return object && readStoredClosure(root, decompress("zstd", object.stream()), this.#layout);
  }

  async put(graph: DirectoryGraph): Promise<void> {
    if (this.#layout.objectPerNode) {
      const beneath = [...graph.rootFirst()].slice(1);
      await mapConcurrently(beneath, ({ digest }) => this.#write(graph.beneath(digest)));
    }
    await this.#write(graph);
  }

  async #write(graph: DirectoryGraph): Promise<void> {
    const frame = compressFrame(concat([...writeClosure(graph.rootFirst())]), ZSTD_LEVEL);
    const key = keyOf(this.#layout, "dirs", graph.root.digest);
    const existing = await this.#bucket.get(key);
    if (existing?.size !== frame.length) await existing?.discard();
    else if (equalBytes(await existing.bytes(), frame)) return;
    // Any two sound copies hold the same closure, so overwriting can only heal.
    await this.#bucket.put(key, frame);
  }
}

export async function readStoredClosure(
  root: Digest,
  closure: ByteStream,
  layout: Layout,
): Promise<DirectoryGraph> {
  try {
    return await readClosure(closure, new RootFirstValidator(root, layout));
  } catch (cause) {
    if (!hasCode(cause, "invalid", "too-large", "unsupported")) throw cause;
    throw new NarthexError("damaged", `the closure ${root} is damaged: ${cause.message}`, {
      cause,
    });
  }
}
