import { createHash } from "node:crypto";
import { concat, MiB, randomId } from "../codec/bytes.ts";
import { type Clock, systemClock } from "../codec/clock.ts";
import { type ByteRange, collect, streamOf } from "../codec/streams.ts";
import { invalid, NarthexError, notFound } from "../errors.ts";
import {
  type Body,
  type Bucket,
  type Condition,
  type ListOptions,
  type ListPage,
  type MultipartId,
  type ObjectInfo,
  PAGE_SIZE,
  type Part,
  type StoredObject,
} from "./bucket.ts";
import { exactly } from "./objects.ts";
import { SortedKeys } from "./sorted-keys.ts";

const MIN_PART_SIZE = 5 * MiB;

export class MemoryBucket implements Bucket {
  readonly #clock: Clock;
  readonly #objects = new Map<string, { info: ObjectInfo; bytes: Uint8Array }>();
  readonly #uploads = new Map<string, Map<number, Uint8Array>>();
  readonly #keys = new SortedKeys();

  constructor(clock: Clock = systemClock) {
    this.#clock = clock;
  }

  async head(key: string): Promise<ObjectInfo | undefined> {
    return this.#objects.get(key)?.info;
  }

  async get(key: string, range?: ByteRange): Promise<StoredObject | undefined> {
    const object = this.#objects.get(key);
    if (!object) return undefined;
    if (range && range.offset >= object.info.size) {
      throw new NarthexError("range-not-satisfiable", `the range begins past the end of ${key}`);
    }
    const bytes = object.bytes.slice(range?.offset, range && range.offset + range.length);
    return {
      ...object.info,
      bytes: async () => bytes,
      stream: () => streamOf(bytes),
      discard: async () => {},
    };
  }

  async put(key: string, body: Body, condition?: Condition): Promise<string | undefined> {
    const bytes = await bytesOf(body);
    const current = this.#objects.get(key)?.info.etag;
    if (condition && current !== (condition === "absent" ? undefined : condition.etag)) {
      return undefined;
    }
    if (current === undefined) this.#keys.add(key);
    const info = { key, size: bytes.length, etag: etagOf(bytes), writtenAt: this.#clock.now() };
    this.#objects.set(key, { info, bytes });
    return info.etag;
  }

  async delete(keys: readonly string[]): Promise<void> {
    for (const key of keys) if (this.#objects.delete(key)) this.#keys.delete(key);
  }

  async list(options: ListOptions): Promise<ListPage> {
    if (options.delimiter) return this.#listLevel(options);
    const { prefix, after = "", limit = PAGE_SIZE } = options;
    const objects: ObjectInfo[] = [];
    for (const key of this.#keys.from((each) => each >= prefix && each > after)) {
      const object = this.#objects.get(key);
      if (!object || !key.startsWith(prefix)) break;
      if (objects.length === limit) return { objects, next: objects.at(-1)?.key };
      objects.push(object.info);
    }
    return { objects };
  }

  /** Its token is the last key or folder of a page. */
  #listLevel({ prefix, token = "", limit = PAGE_SIZE }: ListOptions): ListPage {
    const [objects, folders]: [ObjectInfo[], string[]] = [[], []];
    for (let last = token; ; ) {
      const isPast = (key: string): boolean =>
        key >= prefix &&
        key > last &&
        !(last !== prefix && last.endsWith("/") && key.startsWith(last));
      const [key = ""] = this.#keys.from(isPast);
      const object = this.#objects.get(key);
      if (!object || !key.startsWith(prefix)) return { objects, folders };
      if (objects.length + folders.length === limit) return { objects, folders, token: last };
      const folder = key.slice(0, key.indexOf("/", prefix.length) + 1);
      if (folder) folders.push(folder);
      else objects.push(object.info);
      last = folder || key;
    }
  }

  async createMultipart(key: string): Promise<MultipartId> {
    const uploadId = randomId();
    this.#uploads.set(uploadId, new Map());
    return { key, uploadId };
  }

  async putPart(upload: MultipartId, number: number, body: Body): Promise<Part> {
    const bytes = await bytesOf(body);
    this.#partsOf(upload).set(number, bytes);
    return { number, etag: etagOf(bytes) };
  }

  async completeMultipart(upload: MultipartId, parts: readonly Part[]): Promise<void> {
    const held = this.#partsOf(upload);
    const pieces = parts.map(({ number, etag }, index) => {
      const bytes = held.get(number);
      if (!bytes || etagOf(bytes) !== etag) throw invalid(`part ${number} was not uploaded`);
      if (index < parts.length - 1 && bytes.length < MIN_PART_SIZE) {
        throw invalid(`part ${number} is smaller than 5 MiB`);
      }
      return bytes;
    });
    this.#uploads.delete(upload.uploadId);
    await this.put(upload.key, concat(pieces));
  }

  async abortMultipart({ uploadId }: MultipartId): Promise<void> {
    this.#uploads.delete(uploadId);
  }

  #partsOf({ uploadId }: MultipartId): Map<number, Uint8Array> {
    const parts = this.#uploads.get(uploadId);
    if (!parts) throw notFound("no such multipart upload");
    return parts;
  }
}

async function bytesOf(body: Body): Promise<Uint8Array> {
  return body instanceof Uint8Array ? new Uint8Array(body) : collect(exactly(body), body.size);
}

function etagOf(bytes: Uint8Array): string {
  return createHash("md5").update(bytes).digest("hex");
}
