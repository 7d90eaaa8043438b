import { inBatches } from "../codec/concurrency.ts";
import { type ByteStream, checkAtEnd, tap } from "../codec/streams.ts";
import { invalid, NarthexError } from "../errors.ts";
import {
  type Bucket,
  type ListOptions,
  type ListPage,
  type ObjectInfo,
  PAGE_SIZE,
  type SizedStream,
} from "./bucket.ts";

/** Every object under a prefix, fetched a page at a time as it is consumed. */
export async function* listAll(bucket: Bucket, options: ListOptions): AsyncGenerator<ObjectInfo> {
  let { after } = options;
  do {
    const page = await bucket.list({ ...options, after });
    yield* page.objects;
    after = page.next;
  } while (after !== undefined);
}

/** The objects and folders directly under a prefix, a page at a time. */
export async function* listLevel(
  bucket: Bucket,
  options: Pick<ListOptions, "prefix" | "limit">,
): AsyncGenerator<ListPage> {
  let token: string | undefined;
  do {
    const page = await bucket.list({ ...options, delimiter: "/", token });
    yield page;
    token = page.token;
  } while (token !== undefined);
}

/** Sorted here, so that a place among them means the same on every store. */
export async function foldersIn(
  bucket: Bucket,
  options: Pick<ListOptions, "prefix" | "limit">,
): Promise<string[]> {
  const found = new Set<string>();
  for await (const { folders = [] } of listLevel(bucket, options))
    for (const folder of folders) found.add(folder);
  return [...found].sort();
}

/** Asks for a whole page, since SeaweedFS counts emptied folders against the limit. */
export async function hasObjects(bucket: Bucket, prefix: string): Promise<boolean> {
  return !(await listAll(bucket, { prefix }).next()).done;
}

export async function deleteAll(
  bucket: Bucket,
  keys: Iterable<string> | AsyncIterable<string>,
): Promise<void> {
  for await (const batch of inBatches(keys, PAGE_SIZE)) await bucket.delete(batch);
}

/** Reads a whole object that Narthex would never have written larger than `maxBytes`. */
export async function readBounded(
  bucket: Bucket,
  key: string,
  maxBytes: number,
): Promise<Uint8Array | undefined> {
  const object = await bucket.get(key);
  if (!object || object.size <= maxBytes) return object?.bytes();
  await object.discard();
  throw new NarthexError("damaged", `${key} is damaged: it is larger than ${maxBytes} bytes`);
}

/** Passes a stream on, with its failures translated. */
export async function* mapFailure(
  source: ByteStream,
  translate: (cause: unknown) => Error,
): ByteStream {
  try {
    yield* source;
  } catch (cause) {
    throw translate(cause);
  }
}

/** A body that never reaches its stated size unless it then ends cleanly. */
export function exactly({ stream, size }: SizedStream): ByteStream {
  let seen = 0;
  const counted = tap(stream, (piece) => {
    seen += piece.length;
    if (seen > size) throw invalid("the body is longer than its stated size");
  });
  return checkAtEnd(counted, () => {
    if (seen < size) throw invalid("the body is shorter than its stated size");
  });
}

/** Backends report a body's failure as their own. This runs `send`, and throws the original. */
export async function blamingSource<T>(
  source: ByteStream,
  send: (stream: ByteStream) => Promise<T>,
): Promise<T> {
  const failures: unknown[] = [];
  const watched = mapFailure(source, (cause) => {
    failures.push(cause);
    return new Error("the body failed");
  });
  try {
    return await send(watched);
  } catch (error) {
    throw failures[0] ?? error;
  }
}
