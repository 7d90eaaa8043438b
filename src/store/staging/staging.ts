import type { ObjectInfo } from "../../bucket/bucket.ts";
import { exactly, listAll } from "../../bucket/objects.ts";
import { PART_SIZE, putStream, putUnsizedStream, sendReplayably } from "../../bucket/streaming.ts";
import { EMPTY, randomId } from "../../codec/bytes.ts";
import { compress } from "../../codec/compression/compress.ts";
import { decompress } from "../../codec/compression/decompress.ts";
import { toArray } from "../../codec/concurrency.ts";
import {
  type ByteRange,
  type ByteStream,
  checkAtEnd,
  drain,
  slice,
  tap,
} from "../../codec/streams.ts";
import { hasCode, invalid, notFound } from "../../errors.ts";
import { equalHashes, formatHash, Hasher } from "../../nix/hash.ts";
import { fileHashOf, type NarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";

// A file's first upload lies at `uploads/<name>/first`, where a read finds it at a twelfth of the
// price of a list. Any other has a key of its own, and leaves an empty `first` to say "list".

const FIRST = "first";

/** Ends the key of a plain NAR that is staged compressed, after its size. */
const COMPRESSED = /\.(\d+)\.zst$/;

export interface StagedUpload {
  readonly key: string;
  readonly size: number;
  /** If it is held compressed. */
  readonly storedSize?: number;
}

/** Ends the key of an upload whose bytes nobody has checked against its name. */
const UNCHECKED = ".unchecked";

export function uploadsPrefix(cache: Cache): string {
  return `${cache.prefix}uploads/`;
}

function keyIn(cache: Cache, name: NarName, id: string): string {
  return `${uploadsPrefix(cache)}${name}/${id}`;
}

export function newUncheckedKey(cache: Cache, name: NarName): string {
  return keyIn(cache, name, randomId() + UNCHECKED);
}

/** Tells `glanceAtUploads` that a list would find something. */
export async function signpostUpload(cache: Cache, name: NarName): Promise<void> {
  await cache.store.bucket.put(keyIn(cache, name, FIRST), EMPTY, "absent");
}

export function isChecked(uploadKey: string): boolean {
  return !uploadKey.endsWith(UNCHECKED);
}

export function nameOfUpload(cache: Cache, key: string): NarName {
  return key.slice(uploadsPrefix(cache).length, key.lastIndexOf("/")) as NarName;
}

/** Passes a file on, and fails before its last piece if it does not hash to its name. */
export function checkAgainstName(name: NarName, source: ByteStream): ByteStream {
  const hasher = new Hasher();
  return checkAtEnd(
    tap(source, (piece) => hasher.update(piece)),
    () => {
      const actual = hasher.finish();
      if (equalHashes(actual, fileHashOf(name))) return;
      throw invalid(
        `the ${hasher.size} bytes of ${name} hash to ${formatHash(actual)}, not to that name`,
      );
    },
  );
}

/** Stores a NAR file for a narinfo to claim. One that contradicts its name stores nothing. */
export async function stageUpload(
  cache: Cache,
  name: NarName,
  source: ByteStream,
  size: number | undefined,
  { isResent = false } = {},
): Promise<void> {
  if (size === 0) throw invalid("a NAR file cannot be empty");
  const { bucket, memory } = cache.store;
  const key = keyIn(cache, name, randomId());
  const stream = checkAgainstName(name, source);
  const elsewhere = (write: Promise<unknown>): Promise<void> => withSignpost(cache, name, write);
  if (size === undefined) return elsewhere(putUnsizedStream(bucket, key, stream));
  // Parts let the Worker retry after a fault, which is quicker left to a sender that will.
  if (size > PART_SIZE && isResent) return elsewhere(bucket.put(key, { stream, size }));
  if (size > PART_SIZE) return elsewhere(putStream(bucket, key, { stream, size }, memory.uploads));
  await sendReplayably({ stream, size }, memory.uploads, async (body) => {
    // A stream could not be sent a second time, should the first place be taken.
    if (!(body instanceof Uint8Array)) return elsewhere(bucket.put(key, body));
    if (!(await bucket.put(keyIn(cache, name, FIRST), body, "absent"))) await bucket.put(key, body);
  });
}

/** The same for a plain NAR that the Worker has put together. It is held compressed. */
export function stagePlainNar(
  cache: Cache,
  name: NarName,
  nar: ByteStream,
  size: number,
): Promise<void> {
  const key = keyIn(cache, name, `${randomId()}.${size}.zst`);
  const stored = compress("zstd", exactly({ stream: checkAgainstName(name, nar), size }));
  return withSignpost(cache, name, putUnsizedStream(cache.store.bucket, key, stored));
}

async function withSignpost(cache: Cache, name: NarName, write: Promise<unknown>): Promise<void> {
  await write;
  await signpostUpload(cache, name);
}

/** The uploads of one file, best first: checked before unchecked, then newest. */
export async function findUploads(cache: Cache, name: NarName): Promise<StagedUpload[]> {
  const objects = await listUploads(cache, name);
  const rank = ({ key }: ObjectInfo): number => Number(isChecked(key));
  return objects
    .filter(({ size }) => size > 0)
    .sort((a, b) => rank(b) - rank(a) || b.writtenAt - a.writtenAt)
    .map(({ key, size }) => ({
      key,
      size: Number(COMPRESSED.exec(key)?.[1] ?? size),
      storedSize: size,
    }));
}

/** With the signpost, if there is one. */
export function listUploads(cache: Cache, name: NarName): Promise<ObjectInfo[]> {
  return toArray(listAll(cache.store.bucket, { prefix: keyIn(cache, name, "") }));
}

/** Usually without a list, and so it may miss some. */
export async function glanceAtUploads(cache: Cache, name: NarName): Promise<StagedUpload[]> {
  const first = await cache.store.bucket.head(keyIn(cache, name, FIRST));
  if (!first) return [];
  return first.size > 0 ? [first] : findUploads(cache, name);
}

export async function* readUpload(cache: Cache, key: string, range?: ByteRange): ByteStream {
  const isCompressed = COMPRESSED.test(key);
  const object = await cache.store.bucket.get(key, isCompressed ? undefined : range);
  if (!object) throw notFound("the uploaded NAR file is gone");
  const file = isCompressed ? decompress("zstd", object.stream()) : object.stream();
  yield* isCompressed && range ? slice(file, range) : file;
}

/**
 * Deletes an upload that contradicts its name, and says what was wrong. While it stayed, Nix
 * would see it and not upload the right one.
 */
export async function discardIfCorrupt(
  cache: Cache,
  { name, key }: { name: NarName; key: string },
): Promise<string | undefined> {
  try {
    await drain(checkAgainstName(name, readUpload(cache, key)));
    return undefined;
  } catch (error) {
    if (!hasCode(error, "invalid", "not-found")) throw error;
    // One that is gone may have a sound successor under the same key by now.
    if (error.code === "invalid") await cache.store.bucket.delete([key]);
    return error.message;
  }
}

export function isFirst(uploadKey: string): boolean {
  return uploadKey.endsWith(`/${FIRST}`);
}
