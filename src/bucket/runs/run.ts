import { ByteReader } from "../../codec/byte-reader.ts";
import { compareBytes, viewOf } from "../../codec/bytes.ts";
import type { ByteRange, ByteStream } from "../../codec/streams.ts";
import { notFound } from "../../errors.ts";
import type { Bucket, ObjectInfo, StoredObject } from "../bucket.ts";

// A run is rows of one width, sorted as bytes. Each row begins with a key that is part of a hash.

export function* rowsOf(bytes: Uint8Array, rowSize: number): Generator<Uint8Array> {
  for (let at = 0; at + rowSize <= bytes.length; at += rowSize)
    yield bytes.subarray(at, at + rowSize);
}

export function sortRows(rows: Uint8Array, rowSize: number): Uint8Array {
  const view = viewOf(rows);
  const rowAt = (at: number): Uint8Array => rows.subarray(at, at + rowSize);
  const order = Uint32Array.from(
    { length: rows.length / rowSize },
    (_, index) => index * rowSize,
  ).sort((a, b) => view.getUint32(a) - view.getUint32(b) || compareBytes(rowAt(a), rowAt(b)));
  const run = new Uint8Array(rows.length);
  for (const [index, at] of order.entries()) run.set(rowAt(at), index * rowSize);
  return run;
}

/** A run is gone when it has been merged into another since it was listed. */
export async function openRun(
  bucket: Bucket,
  { key }: ObjectInfo,
  range?: ByteRange,
): Promise<StoredObject> {
  const object = await bucket.get(key, range);
  if (!object) throw notFound(`the index run ${key} is gone`);
  return object;
}

const ROWS_PER_READ = 1024;

/** A run's bytes, in pieces of whole rows. */
export async function* readRun(bucket: Bucket, run: ObjectInfo, rowSize: number): ByteStream {
  const input = new ByteReader((await openRun(bucket, run)).stream(), run.key);
  try {
    for (let left = Math.floor(run.size / rowSize); left > 0; left -= ROWS_PER_READ) {
      yield await input.exactly(Math.min(left, ROWS_PER_READ) * rowSize);
    }
  } finally {
    await input.close();
  }
}

/**
 * Finds a key's rows. Keys are uniform, so the row lies within a few standard deviations of where
 * its value says, and one ranged read nearly always settles it. Bisection does the rest.
 */
export async function searchRun(
  read: (range: ByteRange) => Promise<Uint8Array>,
  size: number,
  rowSize: number,
  key: Uint8Array,
): Promise<Uint8Array[]> {
  const orderOf = (row: Uint8Array): number => compareBytes(row.subarray(0, key.length), key);
  let [low, high] = [0, Math.floor(size / rowSize)];
  const reach = Math.ceil(2 * Math.sqrt(high)) + 64;
  let guess = Math.floor((viewOf(key).getUint32(0) / 2 ** 32) * high);
  while (low < high) {
    const [from, to] = [Math.max(low, guess - reach), Math.min(high, guess + reach)];
    const rows = [
      ...rowsOf(await read({ offset: from * rowSize, length: (to - from) * rowSize }), rowSize),
    ];
    const orders = rows.map(orderOf);
    if (orders.every((order) => order < 0)) low = to;
    else if (orders.every((order) => order > 0)) high = from;
    else return rows.filter((_, index) => orders[index] === 0);
    guess = (low + high) >>> 1;
  }
  return [];
}
