import { z } from "zod";
import { MiB, randomId, toText, utf8 } from "../codec/bytes.ts";
import { sumOf } from "../codec/quantities.ts";
import { ShortHashes } from "../codec/short-hashes.ts";
import { crc32 } from "../codec/zstd-frame.ts";
import { damaged } from "../errors.ts";
import type { Bucket } from "./bucket.ts";

// A pile is a list that a task builds and reads back, and that may outgrow memory or outlast an
// invocation. Its rows go to the bucket only when they must, so a small task writes none.

const PAGE_BYTES = 2 * MiB;
const BUFFERED_BYTES = 16 * MiB;

/** What a string takes in memory beside its characters. */
const ROW_OVERHEAD = 32;

const PageSchema = z.object({ id: z.string(), rows: z.int(), crc32: z.int() });

/** The stored pages of each pile. Pages never change, so a step that is repeated finds them as they were. */
export const PileIndexSchema = z.record(z.string(), z.array(PageSchema));

export interface Pile<Row> {
  readonly length: number;
  add(row: Row): Promise<void>;
  /** The rows that it has by now, in the order of their adding. Throws if any is lost. */
  read(from?: number): AsyncGenerator<Row>;
}

interface Unsaved {
  readonly rows: string[];
  bytes: number;
}

export class Piles {
  readonly #bucket: Bucket;
  readonly #prefix: string;
  readonly #index: z.infer<typeof PileIndexSchema>;
  readonly #unsaved = new Map<string, Unsaved>();
  #unsavedBytes = 0;

  /** Changes `index` in place. It is true only after `save`, and rows must be added one at a time. */
  constructor(bucket: Bucket, prefix: string, index: z.infer<typeof PileIndexSchema>) {
    this.#bucket = bucket;
    this.#prefix = prefix;
    this.#index = index;
  }

  pile<Row>(label: string): Pile<Row> {
    const length = (): number =>
      sumOf(this.#index[label] ?? [], ({ rows }) => rows) +
      (this.#unsaved.get(label)?.rows.length ?? 0);
    return {
      get length() {
        return length();
      },
      add: (row) => this.#add(label, JSON.stringify(row)),
      read: (from = 0) => this.#read<Row>(label, from),
    };
  }

  labels(startingWith: string): string[] {
    const all = new Set([...Object.keys(this.#index), ...this.#unsaved.keys()]);
    return [...all].filter((label) => label.startsWith(startingWith)).sort();
  }

  /** Its pages stay in the bucket, for the task to delete when it ends. */
  drop(startingWith: string): void {
    for (const label of this.labels(startingWith)) {
      delete this.#index[label];
      this.#take(label);
    }
  }

  async save(): Promise<void> {
    for (const label of [...this.#unsaved.keys()]) await this.#flush(label);
  }

  async #add(label: string, row: string): Promise<void> {
    const unsaved = this.#unsaved.get(label) ?? { rows: [], bytes: 0 };
    this.#unsaved.set(label, unsaved);
    unsaved.rows.push(row);
    unsaved.bytes += row.length + ROW_OVERHEAD;
    this.#unsavedBytes += row.length + ROW_OVERHEAD;
    if (unsaved.bytes >= PAGE_BYTES) await this.#flush(label);
    if (this.#unsavedBytes < BUFFERED_BYTES) return;
    const [largest] = [...this.#unsaved].reduce((a, b) => (a[1].bytes >= b[1].bytes ? a : b));
    await this.#flush(largest);
  }

  #take(label: string): string[] {
    const { rows = [], bytes = 0 } = this.#unsaved.get(label) ?? {};
    this.#unsaved.delete(label);
    this.#unsavedBytes -= bytes;
    return rows;
  }

  async #flush(label: string): Promise<void> {
    const rows = this.#take(label);
    const bytes = utf8(`[${rows.join()}]`);
    const page = { id: randomId(), rows: rows.length, crc32: crc32(bytes) };
    await this.#bucket.put(this.#prefix + page.id, bytes);
    this.#index[label] = [...(this.#index[label] ?? []), page];
  }

  async *#read<Row>(label: string, from: number): AsyncGenerator<Row> {
    const unsaved = [...(this.#unsaved.get(label)?.rows ?? [])];
    let skip = from;
    for (const page of this.#index[label] ?? []) {
      if (skip < page.rows) {
        const key = this.#prefix + page.id;
        const bytes = await (await this.#bucket.get(key))?.bytes();
        if (!bytes || crc32(bytes) !== page.crc32) throw damaged(`${key} is missing or corrupt`);
        for (const row of (JSON.parse(toText(bytes)) as Row[]).slice(skip)) yield row;
      }
      skip = Math.max(skip - page.rows, 0);
    }
    for (const row of unsaved.slice(skip)) yield JSON.parse(row) as Row;
  }
}

export async function loadHashes(...piles: Pile<number>[]): Promise<ShortHashes> {
  const hashes = new Float64Array(sumOf(piles, ({ length }) => length));
  let filled = 0;
  for (const pile of piles) for await (const hash of pile.read()) hashes[filled++] = hash;
  return new ShortHashes(hashes);
}
