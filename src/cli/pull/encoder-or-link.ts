import { MiB } from "../../codec/bytes.ts";
import { SECOND } from "../../codec/clock.ts";
import { sumOf } from "../../codec/quantities.ts";

// A patch that is not made yet comes as fast as the server encodes, and a whole NAR as fast as the
// link carries it. Both work at once from the two ends of one list, so neither is waited for.

const ENCODINGS_AT_ONCE = 4;
const DOWNLOADS_AT_ONCE = 4;
/** Of NAR a second, until the server has shown its own rate. */
export const USUAL_ENCODING_RATE = 40 * MiB;
/** Bytes are worth something too, so the link helps only if it would take at most this many times as long. */
const LINK_HANDICAP = 2;

export interface Unmade {
  readonly narSize: number;
  readonly fileSize: number;
  /** Each resolves when that download is over. */
  encode(): Promise<void>;
  takeWhole(): Promise<void>;
}

export class EncoderOrLink {
  readonly #measureLink: (largest: Unmade) => Promise<number>;
  readonly #now: () => number;
  readonly #waiting: Unmade[] = [];
  readonly #hurried = new WeakSet<Unmade>();
  readonly #encoding = new Set<Unmade>();
  #downloads = 0;
  #encoded = { bytes: USUAL_ENCODING_RATE, seconds: 1 };
  #countedAt = 0;
  #link: number | "measuring" | undefined;

  /** `measureLink` gives bytes a second. It is called once at most, and only if the choice matters. */
  constructor(measureLink: (largest: Unmade) => Promise<number>, now: () => number) {
    this.#measureLink = measureLink;
    this.#now = now;
  }

  /** In the order in which they will be needed. */
  add(path: Unmade): void {
    this.#waiting.push(path);
    this.#advance();
  }

  /** For a path that is needed now. Whatever blocks the others may be waiting for it. */
  hurry(path: Unmade): void {
    this.#hurried.add(path);
    this.#advance();
  }

  #advance(): void {
    for (const path of [...this.#waiting]) {
      const isHurried = this.#hurried.has(path);
      if (!isHurried && this.#encoding.size >= ENCODINGS_AT_ONCE) continue;
      if (this.#suitsEncoder(path)) this.#encode(path);
      else if (isHurried && typeof this.#link === "number") this.#download(path);
    }
    if (
      this.#link === undefined &&
      this.#waiting.length > 0 &&
      this.#encodingTime(this.#left()) > 1
    ) {
      this.#link = "measuring";
      const largest = this.#waiting.reduce((a, b) => (a.fileSize >= b.fileSize ? a : b));
      this.#measureLink(largest).then((rate) => {
        this.#link = rate;
        this.#advance();
      });
    }
    while (typeof this.#link === "number" && this.#downloads < DOWNLOADS_AT_ONCE) {
      const last = this.#waiting.at(-1);
      if (!last || LINK_HANDICAP * this.#encodingTime(this.#left()) <= this.#linkTime()) break;
      this.#download(last);
    }
  }

  /** Whether it would be encoded, beside the others, before the link could bring all that is left. */
  #suitsEncoder(path: Unmade): boolean {
    const shared = [...this.#encoding].map(({ narSize }) => ({
      narSize: Math.min(narSize, path.narSize),
    }));
    return this.#encodingTime([path, ...shared]) <= this.#linkTime();
  }

  #left(): Unmade[] {
    return [...this.#waiting, ...this.#encoding];
  }

  #encodingTime(paths: readonly Pick<Unmade, "narSize">[]): number {
    return (sumOf(paths, ({ narSize }) => narSize) * this.#encoded.seconds) / this.#encoded.bytes;
  }

  /** A second of encoding is not worth measuring the link for. */
  #linkTime(): number {
    return typeof this.#link === "number"
      ? sumOf(this.#left(), ({ fileSize }) => fileSize) / this.#link
      : 1;
  }

  #encode(path: Unmade): void {
    this.#waiting.splice(this.#waiting.indexOf(path), 1);
    if (this.#encoding.size === 0) this.#countedAt = this.#now();
    this.#encoding.add(path);
    path.encode().then(() => {
      const { bytes, seconds } = this.#encoded;
      this.#encoded = {
        bytes: bytes + path.narSize,
        seconds: seconds + (this.#now() - this.#countedAt) / SECOND,
      };
      this.#countedAt = this.#now();
      this.#encoding.delete(path);
      this.#advance();
    });
  }

  #download(path: Unmade): void {
    this.#waiting.splice(this.#waiting.indexOf(path), 1);
    this.#downloads++;
    path.takeWhole().then(() => {
      this.#downloads--;
      this.#advance();
    });
  }
}
