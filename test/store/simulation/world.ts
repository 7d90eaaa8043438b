import { InterceptedBucket } from "../../../src/bucket/intercepted.ts";
import { MemoryBucket } from "../../../src/bucket/memory.ts";
import { RetryingBucket } from "../../../src/bucket/retrying.ts";
import { LAYOUTS } from "../../../src/castore/layout.ts";
import { DAY } from "../../../src/codec/clock.ts";
import { loadConfig } from "../../../src/config/config.ts";
import { NarthexError } from "../../../src/errors.ts";
import { buryJob, runJob } from "../../../src/store/dispatch/dispatch.ts";
import { HEAD_START } from "../../../src/store/safety/notices.ts";
import { isolateMemory, Store } from "../../../src/store/store.ts";
import { omitFrom } from "../../bucket/wrong-listings.ts";
import { VirtualClock } from "../../support/memory-store.ts";

export const MAX_IDLE = 3 * DAY;

/** The cache that is made at run time, and so can be destroyed. */
export const TEAM = "team.0123456789ab";

const MAX_DELIVERIES = 3;

/** A new one each time: a shared promise would keep every dead invocation, and its world, in memory. */
const never = () => new Promise(() => {});

/** How an invocation ends when it does not end well. Any other error is a bug. */
export class Failed extends Error {}

/** MinIO's flaw: If-Match holds on a key that does not exist. */
class LaxBucket extends MemoryBucket {
  put(key, body, condition) {
    const swap = () => super.put(key, body, condition);
    if (!condition?.etag) return swap();
    return this.head(key).then((found) => (found ? swap() : super.put(key, body)));
  }
}

/** What the S3 backend does about it. Anything may happen between the two calls. */
class LookingFirst extends InterceptedBucket {
  async put(key, body, condition) {
    if (condition?.etag && !(await this.head(key))) return undefined;
    return super.put(key, body, condition);
  }
}

/** A bucket, a queue and a clock, where each call waits for the scheduler and may go wrong. */
export class World {
  clock = new VirtualClock();
  backlog = [];
  running = new Set();
  bugs = [];
  /** Patterns of `<operation> <key>`, for calls that often stall for long. */
  slow = [];
  /** The listings that leave something out: `{ prefixes: pattern, how, chance }`. */
  wrong = undefined;
  /** When each prefix was last listed wrongly. */
  mislistedAt = new Map();
  /** From the moment that someone asks for it, nothing is promised of `TEAM`. */
  isTeamDestroyed = false;
  /** How many messages may still be delivered in this round. */
  deliveries = 0;
  /** Called after each change of the bucket, while everything else stands still. */
  onChange = async () => {};

  constructor(scheduler, random, { chaos, budget, layout, isLax = false }) {
    Object.assign(this, { scheduler, random, chaos, budget, isLax });
    this.bucket = new (isLax ? LaxBucket : MemoryBucket)(this.clock);
    const caches = {
      expiring: { retention: { max_idle: `${MAX_IDLE / DAY}d` } },
      heir: { inherit: "expiring" },
    };
    // Tiny files count as large, so that tiny NARs have several chunks to share.
    this.config = {
      ...loadConfig({ caches }, {}),
      layout: { ...LAYOUTS[layout], largeFileSize: 64 },
      packing: { maxInline: 150, leastSaving: 90 },
    };
  }

  /** While this holds, ingestion leaves loose objects as format 1 did, and nothing packs them. */
  set isFormat1(isLoose) {
    const { layout } = this.config;
    this.config = {
      ...this.config,
      layout: { ...layout, objectPerNode: isLoose || layout.name === "snix" },
    };
  }

  /** A store that is outside the simulation: it sees the bucket at once, and nothing fails. */
  observer(around = undefined) {
    const bucket = around ? new InterceptedBucket(this.bucket, around) : this.bucket;
    return this.#store(bucket, this.clock, async () => {});
  }

  /** One invocation. Rejects with `Failed` if it crashes or meets an error that it may meet. */
  invoke(work, { isCollector = false } = {}) {
    return new Promise((resolve, reject) => {
      let isDead = false;
      const turn = async () => {
        await this.scheduler.schedule(Promise.resolve());
        if (isDead) await never();
      };
      const misfortune = async () => {
        if (this.random() < this.chaos.crash) {
          isDead = true;
          reject(new Failed("crashed"));
          await never();
        }
        if (this.random() < this.chaos.error)
          throw new NarthexError("unavailable", "storage fault");
      };
      const around = async (call, proceed) => {
        // A fair scheduler alone would almost never let a whole collection pass one writer.
        const isSlow = this.slow.some((pattern) => pattern.test(`${call.operation} ${call.key}`));
        const stall =
          this.random() < (isSlow ? 0.5 : this.chaos.stall)
            ? this.random() * (isSlow ? 1500 : 400)
            : 0;
        for (let waited = 0; waited <= stall; waited++) await turn();
        await misfortune();
        this.clock.time++;
        const result = await proceed();
        // Only a repack is checked before it counts, so only there may a write go bad unnoticed.
        const isRepack = isCollector && call.operation === "put" && call.key.startsWith("packs/");
        if (isRepack && this.random() < this.chaos.garble)
          await this.bucket.put(call.key, call.body.with(0, 0));
        if (call.operation === "put" || call.operation === "delete") {
          await this.onChange(call).catch((bug) => this.bugs.push(bug));
          await misfortune();
        }
        const { prefixes, how, chance = 1 } = (call.operation === "list" && this.wrong) || {};
        if (!prefixes?.test(call.key) || this.random() >= chance) return result;
        this.mislistedAt.set(call.key, this.clock.now());
        return omitFrom(result, how);
      };
      const clock = {
        now: this.clock.now,
        sleep: async (milliseconds) => {
          await turn();
          this.clock.time += Math.min(milliseconds, HEAD_START);
        },
      };
      const send = async (jobs) => {
        await turn();
        for (const job of jobs) this.#post({ job, attempts: 0 });
      };
      const Backend = this.isLax ? LookingFirst : InterceptedBucket;
      const bucket = new RetryingBucket(new Backend(this.bucket, around), clock);
      work(this.#store(bucket, clock, send)).then(resolve, (error) => {
        const isExpected = ["unavailable", "conflict", "not-found", "invalid"].includes(error.code);
        reject(isExpected ? new Failed(error.message) : error);
      });
    });
  }

  /** Starts something that runs beside the rest. */
  spawn(action) {
    const running = action()
      .catch((error) => error instanceof Failed || this.bugs.push(error))
      .finally(() => this.running.delete(running));
    this.running.add(running);
  }

  /** Delivers what has waited, and lets the scheduler choose each step until all has ended. */
  async run(deliveries) {
    this.deliveries = deliveries;
    for (const message of this.backlog.splice(0)) this.#deliver(message);
    for (;;) {
      await new Promise(setImmediate);
      if (this.bugs.length > 0) throw this.bugs[0];
      if (this.scheduler.count() > 0) await this.scheduler.waitNext(1);
      else if (this.running.size === 0) return;
      else throw new Error("an invocation hangs");
    }
  }

  #post(message) {
    if (this.random() < this.chaos.loss) return;
    this.#deliver(message);
    if (this.random() < this.chaos.loss) this.#deliver(message);
  }

  #deliver({ job, attempts }) {
    if (this.deliveries-- <= 0) return void this.backlog.push({ job, attempts });
    const handle = (store) =>
      attempts < MAX_DELIVERIES ? runJob(store, job, this.budget) : buryJob(store, job);
    this.spawn(() =>
      this.invoke(handle, { isCollector: job.type === "task" }).catch((error) => {
        if (attempts < MAX_DELIVERIES) this.#post({ job, attempts: attempts + 1 });
        throw error;
      }),
    );
  }

  #store(bucket, clock, send) {
    const log = (event, fields) => {
      if (this.isTeamDestroyed && fields.cache === "team") return;
      const isFault =
        event === "task-failed" &&
        (/storage fault|keeps changing/.test(fields.error) ||
          (this.wrong && /the store's listing/.test(fields.error)));
      const isBadRepack =
        event === "repack-failed" && !/storage fault|keeps changing|is corrupt/.test(fields.error);
      if (
        (["damaged", "rejected", "task-failed", "collection-failed"].includes(event) && !isFault) ||
        isBadRepack
      ) {
        this.bugs.push(new Error(`${event}: ${JSON.stringify(fields)}`));
      }
    };
    return new Store(this.config, {
      bucket,
      clock,
      queue: { send },
      memory: isolateMemory(clock),
      log,
    });
  }
}
