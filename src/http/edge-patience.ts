import { MiB } from "../codec/bytes.ts";
import { SECOND } from "../codec/clock.ts";

// The edge cache only saves work, so nobody waits long for it.

export const EDGE_PATIENCE = 2 * SECOND;

/** Bytes a millisecond. A cache that takes a copy more slowly would hold the download back. */
const LEAST_RATE = (8 * MiB) / SECOND;

/** What the work gives, or nothing if it fails or takes longer than that. */
export function inTime<T>(work: Promise<T>, milliseconds: number): Promise<T | undefined> {
  return new Promise((resolve) => {
    const timer = setTimeout(() => resolve(undefined), milliseconds);
    const settle = (result: T | undefined): void => {
      clearTimeout(timer);
      resolve(result);
    };
    work.then(settle, () => settle(undefined));
  });
}

/** Feeds the cache its copy of a download, and gives the copy up if the cache stalls or crawls. */
export class CopyWriter {
  #writer: WritableStreamDefaultWriter<Uint8Array> | undefined;
  #left: number;
  #taken: Promise<boolean> = Promise.resolve(true);
  #patience = EDGE_PATIENCE;

  constructor(writer: WritableStreamDefaultWriter<Uint8Array>, size: number) {
    this.#writer = writer;
    this.#left = size;
  }

  /** The cache takes one piece while the client takes the same, and the bucket sends the next. */
  async write(piece: Uint8Array): Promise<void> {
    if (!this.#writer) return;
    const began = Date.now();
    if (!(await inTime(this.#taken, this.#patience))) return this.abandon();
    const left = this.#patience - (Date.now() - began) + piece.length / LEAST_RATE;
    if (left <= 0) return this.abandon();
    this.#patience = Math.min(left, EDGE_PATIENCE);
    this.#taken = this.#writer.write(piece).then(
      () => true,
      () => false,
    );
    this.#left -= piece.length;
    if (this.#left > 0) return;
    // Now, because the client may hang up as soon as it has the last byte.
    this.#writer.close().catch(() => {});
    this.#writer = undefined;
  }

  /** Does nothing to a whole copy. It is not awaited: an abort waits for a stalled write. */
  abandon(): void {
    this.#writer?.abort(new Error("the copy was given up")).catch(() => {});
    this.#writer = undefined;
  }
}
