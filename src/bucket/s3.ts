import { createHash } from "node:crypto";
import * as s3 from "@aws-sdk/client-s3";
import { DOMParser } from "@xmldom/xmldom";
import { type ByteRange, collect, fromWebStream, toSizedWebStream } from "../codec/streams.ts";
import { hasCode, NarthexError } from "../errors.ts";
import type {
  Body,
  Bucket,
  Condition,
  ListOptions,
  ListPage,
  MultipartId,
  ObjectInfo,
  Part,
  StoredObject,
} from "./bucket.ts";
import { blamingSource, exactly, mapFailure } from "./objects.ts";
import { type Quirks, quirksOf } from "./quirks.ts";
import { isMissing, rethrow, statusOf, translate, unless } from "./s3-errors.ts";

export interface S3Options {
  readonly bucket: string;
  readonly region: string;
  readonly endpoint?: string | undefined;
  readonly pathStyle: boolean;
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
}

// The SDK's browser build parses lists and errors with the DOM, which workerd lacks.
if (!("DOMParser" in globalThis)) Object.assign(globalThis, { DOMParser });

/** Runs on workerd only: streamed bodies rely on the SDK's `fetch` transport. */
export class S3Bucket implements Bucket {
  readonly #client: s3.S3Client;
  readonly #bucket: string;
  readonly #quirks: Quirks;

  constructor({ bucket, region, endpoint, pathStyle, ...credentials }: S3Options) {
    this.#bucket = bucket;
    this.#quirks = quirksOf(`${endpoint ?? "aws"}/${bucket}`);
    this.#client = new s3.S3Client({
      region,
      endpoint,
      credentials,
      forcePathStyle: pathStyle,
      // Cloudflare's cache takes `.zst` and the like for static files, and alters HEAD and Range.
      requestHandler: { cache: "no-store" },
      // RetryingBucket knows which calls are safe to repeat. The SDK does not.
      maxAttempts: 1,
      requestChecksumCalculation: "WHEN_REQUIRED",
      responseChecksumValidation: "WHEN_REQUIRED",
    });
  }

  async head(key: string): Promise<ObjectInfo | undefined> {
    const reply = await unless(
      isMissing,
      this.#client.send(new s3.HeadObjectCommand(this.#at(key))),
    );
    return reply && infoOf(key, reply.ContentLength, reply);
  }

  async get(key: string, range?: ByteRange): Promise<StoredObject | undefined> {
    const Range = range && `bytes=${range.offset}-${range.offset + range.length - 1}`;
    const command = new s3.GetObjectCommand({ ...this.#at(key), Range });
    const reply = await unless(isMissing, this.#client.send(command));
    if (!reply?.Body) return undefined;
    const size = Number(reply.ContentRange?.split("/")[1] ?? reply.ContentLength);
    const body = reply.Body.transformToWebStream() as ReadableStream<Uint8Array>;
    if (range && !reply.ContentRange) {
      await body.cancel();
      throw unfit("ignores Range");
    }
    const stream: StoredObject["stream"] = () => mapFailure(fromWebStream(body), translate);
    return {
      ...infoOf(key, size, reply),
      stream,
      bytes: () => collect(stream(), size),
      discard: () => body.cancel(),
    };
  }

  async put(key: string, body: Body, condition?: Condition): Promise<string | undefined> {
    if (typeof condition === "object") return this.#replace(key, body, condition.etag);
    return this.#write(key, body, { IfNoneMatch: condition && "*" });
  }

  async #replace(key: string, body: Body, etag: string): Promise<string | undefined> {
    const quirks = this.#quirks;
    // A delete can still come between this and the write. docs/storage.md says what follows then.
    if (quirks.matchesMissingKeys && !(await this.head(key))) return undefined;
    const attempt = async (isQuoted: boolean): Promise<string | undefined> => {
      const written = await this.#write(key, body, { IfMatch: isQuoted ? `"${etag}"` : etag });
      if (written !== undefined) quirks.wantsQuotes = isQuoted;
      return written;
    };
    const known = quirks.wantsQuotes;
    const written = await attempt(known ?? true);
    if (written !== undefined || known !== undefined) return written;
    // Only a refusal that was wrong is a reason to try the other form.
    if ((await this.head(key))?.etag !== etag) return undefined;
    if (body instanceof Uint8Array) return attempt(false);
    throw unfit("refuses a quoted If-Match, and a stream cannot be sent again");
  }

  async #write(key: string, body: Body, conditions: Conditions): Promise<string | undefined> {
    const reply = await send(body, (payload) =>
      unless(
        // AWS answers If-Match on a missing key with 404.
        (error) =>
          statusOf(error) === 412 || (conditions.IfMatch !== undefined && isMissing(error)),
        this.#client.send(new s3.PutObjectCommand({ ...this.#at(key), ...payload, ...conditions })),
      ),
    );
    if (reply && !reply.ETag) throw unfit("gives no ETag for a write");
    return reply && unquote(reply.ETag);
  }

  async delete(keys: readonly string[]): Promise<void> {
    if (keys.length === 0) return;
    const Delete = { Objects: keys.map((Key) => ({ Key })), Quiet: true };
    const command = new s3.DeleteObjectsCommand({ Bucket: this.#bucket, Delete });
    command.middlewareStack.add(
      (next) => (call) => {
        useContentMd5(call.request as WireRequest);
        return next(call);
      },
      // After the SDK has added its checksum, and before it signs.
      { step: "build", priority: "low" },
    );
    const { Errors = [] } = await this.#client.send(command).catch(rethrow);
    // Garage takes a key that is not there for a failure.
    const failure = Errors.find(({ Code }) => Code !== "NoSuchKey");
    if (!failure) return;
    const code = failure.Code === "AccessDenied" ? "misconfigured" : "unavailable";
    throw new NarthexError(code, `S3: ${failure.Code}: cannot delete ${failure.Key}`);
  }

  async list({ prefix, after, limit, delimiter, token }: ListOptions): Promise<ListPage> {
    // SeaweedFS forgets the prefix if it is told to start outside it.
    const StartAfter = after?.startsWith(prefix) ? after : undefined;
    if (after && !StartAfter && after > prefix) return { objects: [] };
    const query = { Prefix: prefix, StartAfter, MaxKeys: limit, Delimiter: delimiter };
    let page = await this.#listPage({ ...query, ContinuationToken: token });
    // An empty page has no key to go on from, only the store's own token.
    while (!delimiter && page.IsTruncated && !page.Contents?.length)
      page = await this.#listPage({ ...query, ContinuationToken: page.NextContinuationToken });
    const objects = (page.Contents ?? []).map((item) => infoOf(item.Key ?? "", item.Size, item));
    // Callers delete what they are given.
    if (objects.some(({ key }) => !key.startsWith(prefix))) throw unfit("ignores a list's prefix");
    if (!delimiter) return { objects, next: page.IsTruncated ? objects.at(-1)?.key : undefined };
    const folders = (page.CommonPrefixes ?? []).flatMap(({ Prefix }) => Prefix ?? []);
    return { objects, folders, token: page.IsTruncated ? page.NextContinuationToken : undefined };
  }

  async #listPage(
    query: Omit<s3.ListObjectsV2CommandInput, "Bucket">,
  ): Promise<s3.ListObjectsV2CommandOutput> {
    const command = new s3.ListObjectsV2Command({ ...query, Bucket: this.#bucket });
    const page = await this.#client.send(command).catch(rethrow);
    // The SDK reads any XML as an empty list, and collection would take that at its word.
    if (page.IsTruncated === undefined || (page.IsTruncated && !page.NextContinuationToken)) {
      throw unfit("does not answer ListObjectsV2");
    }
    return page;
  }

  async createMultipart(key: string): Promise<MultipartId> {
    const command = new s3.CreateMultipartUploadCommand(this.#at(key));
    const { UploadId = "" } = await this.#client.send(command).catch(rethrow);
    return { key, uploadId: UploadId };
  }

  async putPart(upload: MultipartId, number: number, body: Body): Promise<Part> {
    const target = { ...this.#atUpload(upload), PartNumber: number };
    const reply = await send(body, (payload) =>
      this.#client.send(new s3.UploadPartCommand({ ...target, ...payload })).catch(rethrow),
    );
    return { number, etag: unquote(reply.ETag) };
  }

  async completeMultipart(upload: MultipartId, parts: readonly Part[]): Promise<void> {
    const Parts = parts.map(({ number, etag }) => ({ PartNumber: number, ETag: `"${etag}"` }));
    const input = { ...this.#atUpload(upload), MultipartUpload: { Parts } };
    await this.#client.send(new s3.CompleteMultipartUploadCommand(input)).catch(rethrow);
  }

  async abortMultipart(upload: MultipartId): Promise<void> {
    const command = new s3.AbortMultipartUploadCommand(this.#atUpload(upload));
    await unless((error) => hasCode(translate(error), "not-found"), this.#client.send(command));
  }

  #at(key: string): { Bucket: string; Key: string } {
    return { Bucket: this.#bucket, Key: key };
  }

  #atUpload({ key, uploadId }: MultipartId): { Bucket: string; Key: string; UploadId: string } {
    return { ...this.#at(key), UploadId: uploadId };
  }
}

type Payload = Pick<s3.PutObjectCommandInput, "Body" | "ContentLength">;

type Conditions = Pick<s3.PutObjectCommandInput, "IfMatch" | "IfNoneMatch">;

interface WireRequest {
  readonly headers: Record<string, string>;
  readonly body: string | Uint8Array;
}

/** The SDK sends a CRC32 with a delete. Older stores insist on MD5, which the newer take too. */
function useContentMd5({ headers, body }: WireRequest): void {
  for (const name of Object.keys(headers)) {
    if (/^x-amz-(?:sdk-)?checksum-/i.test(name)) delete headers[name];
  }
  headers["content-md5"] = createHash("md5").update(body).digest("base64");
}

function send<T>(body: Body, call: (payload: Payload) => Promise<T>): Promise<T> {
  if (body instanceof Uint8Array) return call({ Body: body });
  return blamingSource(exactly(body), (stream) =>
    call({ Body: toSizedWebStream(stream, body.size), ContentLength: body.size }),
  );
}

function infoOf(
  key: string,
  size: number | undefined,
  { ETag, LastModified }: { ETag?: string; LastModified?: Date },
): ObjectInfo {
  return { key, size: size ?? 0, etag: unquote(ETag), writtenAt: LastModified?.getTime() ?? 0 };
}

function unfit(fault: string): NarthexError {
  return new NarthexError("misconfigured", `S3: the store ${fault}; check s3.endpoint`);
}

function unquote(etag: string | undefined): string {
  return etag?.replace(/^W\/|"/g, "") ?? "";
}
