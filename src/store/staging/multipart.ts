import { z } from "zod";
import type { Part, SizedStream } from "../../bucket/bucket.ts";
import { sendReplayably } from "../../bucket/streaming.ts";
import type { Table } from "../../bucket/table.ts";
import { randomId } from "../../codec/bytes.ts";
import { messageOf, notFound } from "../../errors.ts";
import { isNarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import { nameOfUpload, newUncheckedKey, readUpload, signpostUpload } from "./staging.ts";

const MultipartSchema = z.object({
  /** The cache-relative name that the client is writing. */
  target: z.string(),
  contentEncoding: z.string().optional(),
  /** Where the parts are put together. */
  key: z.string(),
  uploadId: z.string(),
});

type Multipart = z.infer<typeof MultipartSchema>;

/** Takes an assembled file that is not a NAR, as if it had come in one request. */
export type Deliver = (
  file: Pick<SizedStream, "stream">,
  contentEncoding?: string,
) => Promise<void>;

/**
 * Uploads that are too large for one request. A NAR's parts become a staged upload. They arrive
 * at different isolates, so the whole file's hash is left for ingestion to check.
 */
export class MultipartUploads {
  readonly #cache: Cache;
  /** R2's binding cannot list open uploads, so each is recorded for collection to find. */
  readonly #open: Table<Multipart>;

  constructor(cache: Cache) {
    this.#cache = cache;
    this.#open = cache.table("multipart", MultipartSchema);
  }

  async begin(target: string, contentEncoding?: string): Promise<string> {
    const id = randomId();
    const name = target.replace(/^nar\//, "");
    const key = isNarName(name) ? newUncheckedKey(this.#cache, name) : this.#scratchKey(id);
    const upload = await this.#cache.store.bucket.createMultipart(key);
    await this.#open.put(id, { ...upload, target, contentEncoding });
    return id;
  }

  async putPart(target: string, id: string, number: number, body: SizedStream): Promise<Part> {
    const { bucket, memory } = this.#cache.store;
    const upload = await this.#find(target, id);
    return sendReplayably(body, memory.uploads, (part) => bucket.putPart(upload, number, part));
  }

  async complete(
    target: string,
    id: string,
    parts: readonly Part[],
    deliver: Deliver,
  ): Promise<void> {
    const upload = await this.#find(target, id);
    await this.#cache.store.bucket.completeMultipart(upload, parts);
    try {
      if (upload.key !== this.#scratchKey(id)) {
        return await signpostUpload(this.#cache, nameOfUpload(this.#cache, upload.key));
      }
      await deliver({ stream: readUpload(this.#cache, upload.key) }, upload.contentEncoding);
    } finally {
      // Whatever stays is collected later.
      await this.#forget(id).catch(() => {});
    }
  }

  async abort(target: string, id: string): Promise<void> {
    await this.#cache.store.bucket.abortMultipart(await this.#find(target, id));
    await this.#forget(id);
  }

  /** The uploads that were begun at or before a time, each as the way to abort it. */
  async *begunBy(time: number): AsyncGenerator<() => Promise<void>> {
    for await (const { name, value, writtenAt } of this.#open.scan()) {
      if (writtenAt <= time) yield () => this.#abandon(name, value);
    }
  }

  /** A store may refuse an upload that it no longer knows. Its lifecycle rule covers the rest. */
  async #abandon(id: string, upload: Multipart): Promise<void> {
    const { bucket, log } = this.#cache.store;
    await bucket
      .abortMultipart(upload)
      .catch((error) => log("abort-failed", { key: upload.key, error: messageOf(error) }));
    await this.#forget(id);
  }

  #forget(id: string): Promise<void> {
    return this.#cache.store.bucket.delete([this.#scratchKey(id), this.#open.prefix + id]);
  }

  #scratchKey(id: string): string {
    return `${this.#cache.prefix}scratch/${id}`;
  }

  async #find(target: string, id: string): Promise<Multipart> {
    const upload = /^[0-9a-f]{20}$/.test(id) ? await this.#open.get(id) : undefined;
    if (upload?.target === target) return upload;
    throw notFound("no such multipart upload; it may have been completed or aborted");
  }
}
