import { invalid } from "../errors.ts";
import { EMPTY } from "./bytes.ts";
import type { ByteStream } from "./streams.ts";

/** Reads exact amounts from a stream. Whoever makes one must `close` it. */
export class ByteReader {
  readonly #source: AsyncIterator<Uint8Array>;
  readonly #what: string;
  #pending = EMPTY;
  #position = 0;

  /** `what` names the stream in the error for a short one. */
  constructor(source: ByteStream, what: string) {
    this.#source = source[Symbol.asyncIterator]();
    this.#what = what;
  }

  /** How many bytes have been read. */
  get position(): number {
    return this.#position;
  }

  async atEnd(): Promise<boolean> {
    while (this.#pending.length === 0) {
      const next = await this.#source.next();
      if (next.done) return true;
      this.#pending = next.value;
    }
    return false;
  }

  /** At least one byte and at most `count`, without copying. */
  async some(count: number): Promise<Uint8Array> {
    if (await this.atEnd()) throw invalid(`${this.#what} ends early, at byte ${this.#position}`);
    return this.#advance(Math.min(count, this.#pending.length));
  }

  /** Exactly `count` bytes, which the caller must have bounded. May be a view of a larger piece. */
  async exactly(count: number): Promise<Uint8Array> {
    if (count <= this.#pending.length) return this.#advance(count);
    const bytes = new Uint8Array(count);
    for (let filled = 0; filled < count; ) {
      const piece = await this.some(count - filled);
      bytes.set(piece, filled);
      filled += piece.length;
    }
    return bytes;
  }

  /** The next `count` bytes as a stream. */
  async *stream(count: number): ByteStream {
    for (let left = count; left > 0; ) {
      const piece = await this.some(left);
      left -= piece.length;
      yield piece;
    }
  }

  async close(): Promise<void> {
    await this.#source.return?.();
  }

  #advance(count: number): Uint8Array {
    const bytes = this.#pending.subarray(0, count);
    // An empty view would keep its whole buffer.
    this.#pending = count < this.#pending.length ? this.#pending.subarray(count) : EMPTY;
    this.#position += count;
    return bytes;
  }
}
