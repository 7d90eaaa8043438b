import { closeSync, mkdtempSync, openSync, readSync, rmSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { PAGE_SIZE } from "../../../src/bucket/bucket.ts";
import { MemoryBucket } from "../../../src/bucket/memory.ts";
import { SortedKeys } from "../../../src/bucket/sorted-keys.ts";
import { Column } from "../../../src/codec/column.ts";
import { collect, streamOf } from "../../../src/codec/streams.ts";

/** The memory bucket with its bytes in a file. Millions of buffers would keep Node collecting garbage. */
export class SpooledBucket extends MemoryBucket {
  #folder = mkdtempSync(join(tmpdir(), "narthex-spool-"));
  #file = openSync(join(this.#folder, "bytes"), "w+");
  #keys = new SortedKeys();
  /** Each key's latest write, which is an index into the columns. */
  #writes = new Map();
  #ends = new Column(Float64Array);
  #times = new Column(Float64Array);

  constructor(clock) {
    super(clock);
    this.clock = clock;
    this.#ends.push(0);
  }

  close() {
    closeSync(this.#file);
    rmSync(this.#folder, { recursive: true });
  }

  #infoOf(key) {
    const write = this.#writes.get(key);
    if (write === undefined) return undefined;
    const size = this.#ends.at(write + 1) - this.#ends.at(write);
    return {
      key,
      size,
      etag: write.toString(16).padStart(32, "0"),
      writtenAt: this.#times.at(write),
    };
  }

  async head(key) {
    return this.#infoOf(key);
  }

  async get(key, { offset = 0, length = Number.POSITIVE_INFINITY } = {}) {
    const info = this.#infoOf(key);
    if (!info) return undefined;
    const bytes = new Uint8Array(Math.min(length, info.size - offset));
    readSync(this.#file, bytes, { position: this.#ends.at(this.#writes.get(key)) + offset });
    return {
      ...info,
      bytes: async () => bytes,
      stream: () => streamOf(bytes),
      discard: async () => {},
    };
  }

  async put(key, body, condition) {
    const bytes = body.stream ? await collect(body.stream, body.size) : body;
    const current = this.#infoOf(key)?.etag;
    if (condition && current !== condition.etag) return undefined;
    if (!current) this.#keys.add(key);
    const position = this.#ends.at(this.#times.length);
    writeSync(this.#file, bytes, { position });
    this.#writes.set(key, this.#times.length);
    this.#times.push(this.clock.now());
    this.#ends.push(position + bytes.length);
    return this.#infoOf(key).etag;
  }

  async delete(keys) {
    for (const key of keys) if (this.#writes.delete(key)) this.#keys.delete(key);
  }

  async list({ prefix, after = "", limit = PAGE_SIZE }) {
    const objects = [];
    for (const key of this.#keys.from((each) => each >= prefix && each > after)) {
      if (!key.startsWith(prefix)) break;
      if (objects.length === limit) return { objects, next: objects.at(-1).key };
      objects.push(this.#infoOf(key));
    }
    return { objects };
  }
}
