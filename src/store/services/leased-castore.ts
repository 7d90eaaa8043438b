import type { Chunk } from "../../castore/chunk-store.ts";
import type { Digest } from "../../castore/digest.ts";
import type { BlobService, Castore, ChunkRef, DirectoryService } from "../../castore/services.ts";
import { randomId } from "../../codec/bytes.ts";
import { mapConcurrently } from "../../codec/concurrency.ts";
import type { Content } from "../../contract/castore.ts";
import { NarthexError, notFound } from "../../errors.ts";
import { StoredContent } from "../content/stored-content.ts";
import { contentPins, leasesOf } from "../retention/content-roots.ts";
import { movePin, type Pin, type PinName } from "../retention/pin.ts";
import { gateOf } from "../safety/gate.ts";
import type { Store } from "../store.ts";

/** The bucket's castore for clients: what it acknowledges survives collection for a grace period. */
export class LeasedCastore implements Castore {
  readonly blobs: BlobService;
  readonly directories: DirectoryService;
  readonly #store: Store;
  readonly #content: StoredContent;

  constructor(store: Store) {
    const { blobs, directories } = store.castore;
    this.#store = store;
    this.#content = new StoredContent(store);
    this.blobs = {
      open: (digest) => this.#content.blob(digest),
      put: (content) => this.#lease("blob", () => blobs.put(content)),
    };
    this.directories = {
      get: (root) => this.#content.directories(root),
      put: async (graph) => {
        await this.#lease("directory", () => directories.put(graph).then(() => graph.root.digest));
      },
    };
  }

  /** A new chunk needs no lease: collection spares chunks younger than the grace period. */
  async putChunk(chunk: Chunk): Promise<void> {
    const { chunks } = this.#store.castore;
    if ((await chunks.put(chunk)).isNew) return;
    await this.#lease("blob", () => chunks.put(chunk).then(() => chunk.digest));
  }

  async commitBlob(digest: Digest, chunks: readonly ChunkRef[]): Promise<void> {
    const { blobs, chunks: loose } = this.#store.castore;
    // A chunk inside a NAR would go when that NAR does.
    const loosen = async (chunk: ChunkRef): Promise<void> => {
      const bytes =
        !(await loose.has(chunk.digest)) && (await this.#content.packed.chunk(chunk.digest));
      if (bytes) await loose.put({ digest: chunk.digest, bytes });
    };
    await this.#lease("blob", async () => {
      await mapConcurrently(chunks, loosen, 2);
      await blobs.commit(digest, chunks);
      return digest;
    });
  }

  async pin(name: PinName, target: Content, expiresAt?: number): Promise<Pin<Content>> {
    const store = this.#store;
    const next = { target, pinnedAt: store.clock.now(), expiresAt };
    const before = await gateOf(store).read();
    const blobs = await this.#blobsOf(target);
    await mapConcurrently(blobs, (digest) => this.#giveOwnObjects(digest));
    const { pin } = await movePin(contentPins(store), name, next);
    if (await gateOf(store).stayedOpenSince(before)) return pin;
    await this.#confirm([target, ...blobs.map((digest) => ({ type: "blob", digest }) as const)]);
    return pin;
  }

  async #lease(type: Content["type"], write: () => Promise<Digest>): Promise<Digest> {
    const store = this.#store;
    const before = await gateOf(store).read();
    const content = { type, digest: await write() };
    await leasesOf(store).put(randomId(), content);
    if (!(await gateOf(store).stayedOpenSince(before))) await this.#confirm([content]);
    return content.digest;
  }

  /** A sweep overlapped the write. Once it is over, the hold protects whatever is still there. */
  async #confirm(contents: readonly Content[]): Promise<void> {
    const { castore } = this.#store;
    await gateOf(this.#store).waitUntilOpen();
    const present = await mapConcurrently(contents, async ({ type, digest }) =>
      type === "blob"
        ? castore.chunkLists.isStored(digest)
        : !!(await castore.directories.get(digest)),
    );
    if (present.includes(false)) {
      throw new NarthexError(
        "unavailable",
        "a collection took part of this content; send it again",
      );
    }
  }

  async #blobsOf({ type, digest }: Content): Promise<Digest[]> {
    if (type === "blob") return [digest];
    const graph = await this.#content.directories(digest);
    if (!graph) throw notFound(`no closure has the root ${digest}`);
    await this.#store.castore.directories.put(graph);
    return [...graph.files().keys()];
  }

  /** A file inside a NAR would go when that NAR does. */
  async #giveOwnObjects(digest: Digest): Promise<void> {
    const { blobs, chunkLists } = this.#store.castore;
    if (await chunkLists.isStored(digest)) return;
    const blob = await this.#content.blob(digest);
    if (!blob) throw notFound(`no blob has the digest ${digest}`);
    await blobs.put(blob.read());
  }
}
