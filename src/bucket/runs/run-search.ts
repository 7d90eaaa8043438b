import { KiB, MiB } from "../../codec/bytes.ts";
import { mapAhead } from "../../codec/concurrency.ts";
import { ENTRY_OVERHEAD, Lru } from "../../codec/lru.ts";
import type { ByteRange } from "../../codec/streams.ts";
import { hasCode, NarthexError } from "../../errors.ts";
import type { ObjectInfo } from "../bucket.ts";
import { openRun, searchRun } from "./run.ts";
import type { RunSet } from "./run-set.ts";

/** A run up to this size costs no more to read whole than in part. */
const SMALL_RUN = 256 * KiB;
const REMEMBERED_BYTES = 4 * MiB;

const MAX_ATTEMPTS = 5;

/** One request's lookups. They share the list of runs, and so miss any that is written later. */
export class RunSearch {
  readonly #set: RunSet;
  readonly #smallRuns = new Lru<string, Promise<Uint8Array>>(REMEMBERED_BYTES);
  readonly #onListed: (count: number) => Promise<void>;
  #runs: Promise<ObjectInfo[]> | undefined;

  constructor(set: RunSet, onListed: (count: number) => Promise<void> = async () => {}) {
    this.#set = set;
    this.#onListed = onListed;
  }

  /** The rows that begin with a key. One may come twice. */
  async *find(key: Uint8Array): AsyncGenerator<Uint8Array> {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      this.#runs ??= this.#list();
      const searches = mapAhead(await this.#runs, (run) =>
        searchRun((range) => this.#read(run, range), run.size, this.#set.rowSize, key),
      );
      try {
        for await (const rows of searches) yield* rows;
        return;
      } catch (error) {
        if (!hasCode(error, "not-found")) throw error;
        this.#runs = undefined;
      }
    }
    throw new NarthexError("unavailable", "the index keeps changing");
  }

  async #list(): Promise<ObjectInfo[]> {
    const runs = await this.#set.runs();
    await this.#onListed(runs.length);
    return runs.sort((a, b) => b.size - a.size);
  }

  async #read(run: ObjectInfo, range: ByteRange): Promise<Uint8Array> {
    const { bucket } = this.#set;
    if (run.size > SMALL_RUN) return (await openRun(bucket, run, range)).bytes();
    const whole =
      this.#smallRuns.get(run.key) ?? openRun(bucket, run).then((object) => object.bytes());
    this.#smallRuns.set(run.key, whole, run.size + ENTRY_OVERHEAD);
    return (await whole).subarray(range.offset, range.offset + range.length);
  }
}
