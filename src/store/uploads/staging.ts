import type { ObjectInfo } from "../../bucket/bucket.ts";
import { listAll } from "../../bucket/objects.ts";
import { putStream, putUnsizedStream } from "../../bucket/streaming.ts";
import { randomId } from "../../codec/bytes.ts";
import { toArray } from "../../codec/concurrency.ts";
import { type ByteRange, type ByteStream, checkAtEnd, drain, tap } from "../../codec/streams.ts";
import { hasCode, invalid, notFound } from "../../errors.ts";
import { equalHashes, formatHash, Hasher } from "../../nix/hash.ts";
import { fileHashOf, type NarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";

// Each upload has a key of its own, `uploads/<name>/<id>`, so that deleting an old upload can
// never take a new one of the same file with it.

/** Ends the key of an upload whose bytes nobody has checked against its name. */
const UNCHECKED = ".unchecked";

export function uploadsPrefix(cache: Cache): string {
  return `${cache.prefix}uploads/`;
}

export function newUploadKey(cache: Cache, name: NarName, { checked = true } = {}): string {
  return `${uploadsPrefix(cache)}${name}/${randomId()}${checked ? "" : UNCHECKED}`;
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
): Promise<void> {
  if (size === 0) throw invalid("a NAR file cannot be empty");
  const { bucket, memory } = cache.store;
  const key = newUploadKey(cache, name);
  const stream = checkAgainstName(name, source);
  if (size === undefined) await putUnsizedStream(bucket, key, stream);
  else await putStream(bucket, key, { stream, size }, memory.uploads);
}

/** The uploads of one file, best first: checked before unchecked, then newest. */
export async function findUploads(cache: Cache, name: NarName): Promise<ObjectInfo[]> {
  const prefix = `${uploadsPrefix(cache)}${name}/`;
  const uploads = await toArray(listAll(cache.store.bucket, { prefix }));
  const rank = ({ key }: ObjectInfo): number => Number(isChecked(key));
  return uploads.sort((a, b) => rank(b) - rank(a) || b.writtenAt - a.writtenAt);
}

export async function* readUpload(cache: Cache, key: string, range?: ByteRange): ByteStream {
  const object = await cache.store.bucket.get(key, range);
  if (!object) throw notFound("the uploaded NAR file is gone");
  yield* object.stream();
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
    await cache.store.bucket.delete([key]);
    return error.message;
  }
}
