import type { Bucket } from "../bucket/bucket.ts";
import { DocumentsInUse } from "../bucket/documents-in-use.ts";
import { InterceptedBucket } from "../bucket/intercepted.ts";
import { type BucketCastore, bucketCastore } from "../castore/bucket-castore.ts";
import type { Digest } from "../castore/digest.ts";
import { MiB } from "../codec/bytes.ts";
import { type Clock, SECOND } from "../codec/clock.ts";
import { MAX_WINDOW_BYTES } from "../codec/compression/limits.ts";
import { Lru } from "../codec/lru.ts";
import { MemoryBudget } from "../codec/memory-budget.ts";
import type { Author } from "../contract/audit.ts";
import type { CacheId } from "../contract/values.ts";
import { messageOf } from "../errors.ts";
import type { NarName } from "../nix/nar-name.ts";
import type { PathHash } from "../nix/store-path.ts";
import type { Job, JobQueue } from "./documents/job.ts";
import type { Counts } from "./documents/usage-counts.ts";
import type { StoreSettings } from "./settings.ts";
import { UnsavedUsage } from "./unsaved-usage.ts";

export type Log = (event: string, fields: Readonly<Record<string, unknown>>) => void;

/** Hears when an answer that may have been cached elsewhere stops being right. Never throws. */
export interface ChangeListener {
  pathChanged(cache: CacheId, path: PathHash): Promise<void>;
  narChanged(cache: CacheId, name: NarName): Promise<void>;
}

/** What an isolate has admitted to a cache since that was weighed, and when it next will be. */
export interface QuotaMemo {
  admitted: { readonly at: number; readonly size: number }[];
  weighsAt: number;
}

/** What all invocations in one isolate draw on. Together it leaves room in 128 MB to serve. */
export interface IsolateMemory {
  readonly uploads: MemoryBudget;
  readonly ingestion: MemoryBudget;
  /** For reading inside NARs that are not ingested, and for encoding patches that someone waits for. */
  readonly unpacking: MemoryBudget;
  /** Plain pieces that deltas have lately leant on. */
  readonly decoded: Lru<Digest, Uint8Array>;
  /** Their stored frames, by object and offset. */
  readonly frames: Lru<string, Uint8Array>;
  readonly recipes: DocumentsInUse;
  readonly usage: UnsavedUsage;
  readonly quotas: Lru<CacheId, QuotaMemo>;
  /** The roots in each cache's usage, as they lately were. */
  readonly roots: Lru<CacheId, { readonly readAt: number; readonly roots: Counts["roots"] }>;
}

export const INGESTION_MEMORY = 40 * MiB;

/** How long a job waits for that memory before it goes back to the queue. */
export const INGESTION_PATIENCE = 60 * SECOND;

export function isolateMemory(clock: Clock): IsolateMemory {
  return {
    uploads: new MemoryBudget(32 * MiB, clock),
    ingestion: new MemoryBudget(INGESTION_MEMORY, clock),
    unpacking: new MemoryBudget(MAX_WINDOW_BYTES, clock),
    decoded: new Lru(8 * MiB),
    frames: new Lru(4 * MiB),
    recipes: new DocumentsInUse(clock),
    usage: new UnsavedUsage(),
    quotas: new Lru(256),
    roots: new Lru(64),
  };
}

export interface StoreServices {
  readonly bucket: Bucket;
  readonly queue: JobQueue;
  readonly clock: Clock;
  readonly memory: IsolateMemory;
  readonly log: Log;
  readonly listener?: ChangeListener | undefined;
  /** Who has asked for this invocation, as far as that is known by now. */
  readonly author?: (() => Author | undefined) | undefined;
}

/** One invocation's view of a deployment. It holds no state beyond a count of its own work. */
export class Store {
  readonly settings: StoreSettings;
  readonly bucket: Bucket;
  /** The loose objects. `StoredContent` reads what is in packs too. */
  readonly castore: BucketCastore;
  readonly clock: Clock;
  readonly memory: IsolateMemory;
  readonly log: Log;
  readonly listener: ChangeListener | undefined;
  readonly #queue: JobQueue;
  readonly #author: StoreServices["author"];
  #calls = 0;
  /** The NAR bytes that it has encoded or checked. A Worker cannot see its own CPU time. */
  bytesWorked = 0;

  constructor(settings: StoreSettings, services: StoreServices) {
    this.settings = settings;
    this.bucket = new InterceptedBucket(services.bucket, (_, proceed) => {
      this.#calls++;
      return proceed();
    });
    this.castore = bucketCastore(this.bucket, settings.layout, settings.zstdLevel);
    this.clock = services.clock;
    this.memory = services.memory;
    this.log = services.log;
    this.listener = services.listener;
    this.#queue = services.queue;
    this.#author = services.author;
  }

  get author(): Author | undefined {
    return this.#author?.();
  }

  /** How many bucket calls this invocation has made. */
  get calls(): number {
    return this.#calls;
  }

  /** The queue only speeds things up, so its failure is nobody's error. */
  async enqueue(jobs: readonly Job[], delaySeconds?: number): Promise<void> {
    if (jobs.length === 0) return;
    await this.#queue.send(jobs, delaySeconds).catch((error) => {
      this.log("enqueue-failed", { jobs: jobs.length, error: messageOf(error) });
    });
  }
}
