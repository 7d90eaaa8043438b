import { ByteBuilder, compareBytes, EMPTY, equalBytes, MiB } from "../../codec/bytes.ts";
import type { ByteStream } from "../../codec/streams.ts";
import type { ObjectInfo } from "../bucket.ts";
import { rowsOf } from "./run.ts";

/** Bounds one merge's CPU time. A larger index keeps one run for about every 3 million files. */
const MAX_MERGED_BYTES = 256 * MiB;

/** Bounds one merge's open bodies and read buffers. */
export const MAX_MERGED_RUNS = 64;

/** Each run is to be this many times the size of all smaller ones together. */
const GROWTH = 4;

/** The smallest runs, as many as must become one for the sizes to grow geometrically. */
export function chooseRuns(runs: readonly ObjectInfo[]): ObjectInfo[] {
  const ascending = runs.toSorted((a, b) => a.size - b.size).slice(0, MAX_MERGED_RUNS);
  let chosen = 0;
  let smaller = 0;
  for (const [index, { size }] of ascending.entries()) {
    if (smaller + size > MAX_MERGED_BYTES) break;
    if (size < smaller * GROWTH) chosen = index + 1;
    smaller += size;
  }
  return ascending.slice(0, chosen);
}

/** Merges sorted streams of whole rows, dropping repeats. */
export function mergeRows(runs: readonly ByteStream[], rowSize: number): ByteStream {
  const [first, second] = runs;
  if (first && !second) return first;
  const half = runs.length >>> 1;
  return mergeTwo(
    new Cursor(mergeRows(runs.slice(0, half), rowSize), rowSize),
    new Cursor(mergeRows(runs.slice(half), rowSize), rowSize),
  );
}

const OUTPUT_SIZE = 64 * 1024;

async function* mergeTwo(a: Cursor, b: Cursor): ByteStream {
  const output = new ByteBuilder();
  let previous = EMPTY;
  try {
    await Promise.all([a.refill(), b.refill()]);
    for (;;) {
      const least = !b.row || (a.row && compareBytes(a.row, b.row) <= 0) ? a : b;
      if (!least.row) break;
      if (!equalBytes(least.row, previous)) output.append(least.row);
      previous = least.row;
      if (!least.advance()) await least.refill();
      if (output.length >= OUTPUT_SIZE) yield output.take();
    }
    if (output.length > 0) yield output.take();
  } finally {
    await Promise.all([a.close(), b.close()]);
  }
}

/** Steps through rows, and is asynchronous only between pieces. */
class Cursor {
  row: Uint8Array | undefined;
  readonly #pieces: AsyncIterator<Uint8Array>;
  readonly #rowSize: number;
  #rows: Iterator<Uint8Array> = [].values();

  constructor(source: ByteStream, rowSize: number) {
    this.#rowSize = rowSize;
    this.#pieces = source[Symbol.asyncIterator]();
  }

  advance(): boolean {
    this.row = this.#rows.next().value;
    return this.row !== undefined;
  }

  async refill(): Promise<void> {
    const next = await this.#pieces.next();
    this.#rows = rowsOf(next.done ? EMPTY : next.value, this.#rowSize);
    this.advance();
  }

  async close(): Promise<void> {
    await this.#pieces.return?.();
  }
}
