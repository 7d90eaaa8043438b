import type * as cf from "@cloudflare/workers-types";
import { type ByteRange, fromWebStream, toSizedWebStream } from "../codec/streams.ts";
import { type ErrorCode, hasCode, messageOf, NarthexError } from "../errors.ts";
import {
  type Body,
  type Bucket,
  type Condition,
  type ListOptions,
  type ListPage,
  type MultipartId,
  type ObjectInfo,
  type Part,
  type StoredObject,
  ThrottledError,
} from "./bucket.ts";
import { callLimitIn } from "./call-limit.ts";
import { blamingSource, exactly, mapFailure } from "./objects.ts";

export class R2Bucket implements Bucket {
  readonly #binding: cf.R2Bucket;

  constructor(binding: cf.R2Bucket) {
    this.#binding = binding;
  }

  async head(key: string): Promise<ObjectInfo | undefined> {
    const object = await this.#binding.head(key).catch(rethrow);
    return object ? infoOf(object) : undefined;
  }

  async get(key: string, range?: ByteRange): Promise<StoredObject | undefined> {
    const object = await this.#binding.get(key, range && { range }).catch(rethrow);
    if (!object) return undefined;
    const body = (): ReadableStream<Uint8Array> => object.body as unknown as ReadableStream;
    return {
      ...infoOf(object),
      bytes: async () => new Uint8Array(await object.arrayBuffer().catch(rethrow)),
      stream: (sizes) => mapFailure(fromWebStream(body(), { sizes }), translate),
      discard: () => body().cancel(),
    };
  }

  async put(key: string, body: Body, condition?: Condition): Promise<string | undefined> {
    const onlyIf =
      condition === "absent"
        ? { etagDoesNotMatch: "*" }
        : condition && { etagMatches: condition.etag };
    const object = await send(body, (value) => this.#binding.put(key, value, onlyIf && { onlyIf }));
    return object?.etag;
  }

  async delete(keys: readonly string[]): Promise<void> {
    await this.#binding.delete([...keys]).catch(rethrow);
  }

  async list({ prefix, after, limit, delimiter, token }: ListOptions): Promise<ListPage> {
    if (delimiter) {
      const level = await this.#binding
        .list({ prefix, delimiter, cursor: token, limit })
        .catch(rethrow);
      return {
        objects: level.objects.map(infoOf),
        folders: level.delimitedPrefixes,
        token: level.truncated ? level.cursor : undefined,
      };
    }
    let page = await this.#binding.list({ prefix, startAfter: after, limit }).catch(rethrow);
    // An empty page has no key to go on from, only R2's own cursor.
    while (page.truncated && page.objects.length === 0) {
      page = await this.#binding.list({ prefix, cursor: page.cursor, limit }).catch(rethrow);
    }
    const objects = page.objects.map(infoOf);
    return { objects, next: page.truncated ? objects.at(-1)?.key : undefined };
  }

  async createMultipart(key: string): Promise<MultipartId> {
    const { uploadId } = await this.#binding.createMultipartUpload(key).catch(rethrow);
    return { key, uploadId };
  }

  async putPart(upload: MultipartId, number: number, body: Body): Promise<Part> {
    const { etag } = await send(body, (value) => this.#resume(upload).uploadPart(number, value));
    return { number, etag };
  }

  async completeMultipart(upload: MultipartId, parts: readonly Part[]): Promise<void> {
    const listed = parts.map(({ number, etag }) => ({ partNumber: number, etag }));
    await this.#resume(upload).complete(listed).catch(rethrow);
  }

  async abortMultipart(upload: MultipartId): Promise<void> {
    try {
      await this.#resume(upload).abort().catch(rethrow);
    } catch (error) {
      if (!hasCode(error, "not-found")) throw error;
    }
  }

  #resume({ key, uploadId }: MultipartId): cf.R2MultipartUpload {
    return this.#binding.resumeMultipartUpload(key, uploadId);
  }
}

function infoOf({ key, size, etag, uploaded }: cf.R2Object): ObjectInfo {
  return { key, size, etag, writtenAt: uploaded.getTime() };
}

function send<T>(
  body: Body,
  call: (value: Uint8Array | cf.ReadableStream) => Promise<T>,
): Promise<T> {
  if (body instanceof Uint8Array) return call(body).catch(rethrow);
  return blamingSource(exactly(body), (stream) =>
    call(toSizedWebStream(stream, body.size) as unknown as cf.ReadableStream).catch(rethrow),
  );
}

const TOO_MANY_WRITES = "10058";

/** R2's refusals. Anything else, a lost connection included, is worth another try. */
const REFUSALS: Readonly<Record<string, ErrorCode>> = {
  10011: "invalid", // a part is too small
  10020: "invalid", // the key is too long
  10024: "not-found", // no such multipart upload
  10025: "invalid", // no such part
  10039: "range-not-satisfiable",
  10048: "invalid", // parts differ in size
  100100: "too-large",
};

/** The binding throws plain errors whose message ends in R2's code. */
function translate(cause: unknown): NarthexError {
  const message = `R2: ${messageOf(cause)}`;
  const code = /\((\d+)\)$/.exec(message)?.[1] ?? "";
  const limit = callLimitIn(message, cause);
  if (limit) return limit;
  if (code === TOO_MANY_WRITES) return new ThrottledError(message, { cause });
  return new NarthexError(REFUSALS[code] ?? "unavailable", message, { cause });
}

function rethrow(cause: unknown): never {
  throw translate(cause);
}
