import type { Bucket } from "../../bucket/bucket.ts";
import { viewOf } from "../../codec/bytes.ts";
import { mapAhead } from "../../codec/concurrency.ts";
import { firstIndex } from "../../codec/search.ts";
import { crc32 } from "../../codec/zstd-frame.ts";
import { NarthexError } from "../../errors.ts";
import type { Run } from "../jobs/collection-run.ts";

// A mark is the first 52 bits of a digest or an id, as a double, and a half more for what is kept
// only for downloads under way. Two that share them make garbage outstay its time, and nothing
// worse. Marks go to the bucket in segments, each ending in its
// CRC-32, and come back one range of digests at a time.

export const MARKS_PREFIX = "gc/marks/";

const SEGMENT_MARKS = 131_072;

/** 4 MB of marks in memory at once. */
const SHARD_MARKS = 500_000;

const MARK_DIGITS = 13;

const LINGERING = 0.5;

function markOf(digest: string): number {
  return Number.parseInt(digest.slice(0, MARK_DIGITS), 16);
}

function segmentKey(run: Run, number: number): string {
  return `${MARKS_PREFIX}${run.id}/${number}`;
}

/** Adds to a run's marks. Whatever is not flushed is lost. */
export class MarkWriter {
  readonly #bucket: Bucket;
  readonly #run: Run;
  #marks = new Set<number>();

  constructor(bucket: Bucket, run: Run) {
    this.#bucket = bucket;
    this.#run = run;
  }

  async add(needed: Iterable<string>, lingering: Iterable<string> = []): Promise<void> {
    for (const digest of needed) this.#marks.add(markOf(digest));
    for (const digest of lingering) this.#marks.add(markOf(digest) + LINGERING);
    if (this.#marks.size >= SEGMENT_MARKS) await this.flush();
  }

  async flush(): Promise<void> {
    const marks = Float64Array.from(this.#marks);
    if (marks.length === 0) return;
    this.#marks = new Set();
    const segment = new Uint8Array(marks.byteLength + 4);
    segment.set(new Uint8Array(marks.buffer));
    viewOf(segment).setUint32(marks.byteLength, crc32(segment.subarray(0, -4)));
    await this.#bucket.put(segmentKey(this.#run, this.#run.marks.segments++), segment);
    this.#run.marks.count += marks.length;
  }
}

/** The marks of one range of digests. */
export interface MarkShard {
  covers(digest: string): boolean;
  has(digest: string): boolean;
  /** Marked, and for more than downloads under way. */
  needs(digest: string): boolean;
}

export function shardCount({ marks }: Run): number {
  return Math.max(Math.ceil(marks.count / SHARD_MARKS), 1);
}

export function shardOf(run: Run, digest: string): number {
  return shardOfMark(markOf(digest), shardCount(run));
}

function shardOfMark(mark: number, count: number): number {
  return Math.min(Math.floor((Math.floor(mark) / 16 ** MARK_DIGITS) * count), count - 1);
}

/** Throws if any segment is missing or corrupt: sweeping without it would lose data. */
export async function loadShard(bucket: Bucket, run: Run, shard: number): Promise<MarkShard> {
  const count = shardCount(run);
  const read = async (number: number): Promise<Float64Array> => {
    const segment = await (await bucket.get(segmentKey(run, number)))?.bytes();
    const body = segment && new Uint8Array(segment.subarray(0, -4));
    if (!body?.length || crc32(body) !== viewOf(segment ?? body).getUint32(body.length)) {
      throw new NarthexError("damaged", `the marks ${segmentKey(run, number)} are damaged`);
    }
    return new Float64Array(body.buffer).filter((mark) => shardOfMark(mark, count) === shard);
  };
  const parts: Float64Array[] = [];
  for await (const part of mapAhead(Array(run.marks.segments).keys(), read)) parts.push(part);
  const marks = new Float64Array(parts.reduce((sum, part) => sum + part.length, 0));
  let filled = 0;
  for (const part of parts) {
    marks.set(part, filled);
    filled += part.length;
  }
  marks.sort();
  const includes = (mark: number): boolean =>
    marks[firstIndex(marks, (each) => each >= mark)] === mark;
  return {
    covers: (digest) => shardOf(run, digest) === shard,
    has: (digest) => includes(markOf(digest)) || includes(markOf(digest) + LINGERING),
    needs: (digest) => includes(markOf(digest)),
  };
}
