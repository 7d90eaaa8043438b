import type { ByteRange, ByteStream } from "../codec/streams.ts";
import { NarthexError } from "../errors.ts";

export interface ObjectInfo {
  readonly key: string;
  /** Of the whole object, even when a range was asked for. */
  readonly size: number;
  readonly etag: string;
  /** Milliseconds, by the bucket's clock. S3 rounds it down to a second. */
  readonly writtenAt: number;
}

/** An open object. Call exactly one of its methods. */
export interface StoredObject extends ObjectInfo {
  bytes(): Promise<Uint8Array>;
  /** `sizes` is a wish for how to cut it. */
  stream(sizes?: readonly number[]): ByteStream;
  discard(): Promise<void>;
}

export interface SizedStream {
  readonly stream: ByteStream;
  readonly size: number;
}

export type Body = Uint8Array | SizedStream;

export type Condition = "absent" | { readonly etag: string };

export interface ListOptions {
  readonly prefix: string;
  /** Only keys that sort after this one. */
  readonly after?: string | undefined;
  readonly limit?: number | undefined;
  /** Gives the folders directly under the prefix in place of their keys. It takes no `after`. */
  readonly delimiter?: "/" | undefined;
  /** With a delimiter: from the page before. */
  readonly token?: string | undefined;
}

export interface ListPage {
  readonly objects: readonly ObjectInfo[];
  /** A page may be short, or empty, and still not be the last. Pass this as `after`. */
  readonly next?: string | undefined;
  /** With a delimiter: each ends in a slash. One that has been emptied may linger. */
  readonly folders?: readonly string[] | undefined;
  /** With a delimiter, in place of `next`. */
  readonly token?: string | undefined;
}

export interface MultipartId {
  readonly key: string;
  readonly uploadId: string;
}

export interface Part {
  readonly number: number;
  readonly etag: string;
}

/** The most keys that one `list` returns or one `delete` takes. */
export const PAGE_SIZE = 1000;

/**
 * A strongly consistent object store with conditional writes, and no conditional deletes.
 * Each method is one billed call. A passing fault is an "unavailable" error, and a write that
 * failed so may still have taken effect.
 */
export interface Bucket {
  head(key: string): Promise<ObjectInfo | undefined>;
  /** A range must begin inside the object, and is cut at its end. */
  get(key: string, range?: ByteRange): Promise<StoredObject | undefined>;
  /** Returns the new ETag, or nothing if the condition failed. */
  put(key: string, body: Body, condition?: Condition): Promise<string | undefined>;
  delete(keys: readonly string[]): Promise<void>;
  /** One folder's own keys come in order. Stores disagree on the order of folders. */
  list(options: ListOptions): Promise<ListPage>;

  createMultipart(key: string): Promise<MultipartId>;
  /** All parts but the last have one size, of at least 5 MiB. */
  putPart(upload: MultipartId, number: number, body: Body): Promise<Part>;
  completeMultipart(upload: MultipartId, parts: readonly Part[]): Promise<void>;
  abortMultipart(upload: MultipartId): Promise<void>;
}

/** The store turned the call away, so it certainly had no effect. */
export class ThrottledError extends NarthexError {
  constructor(message: string, options?: ErrorOptions) {
    super("unavailable", message, options);
  }
}
