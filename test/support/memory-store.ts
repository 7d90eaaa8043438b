import { ThrottledError } from "../../src/bucket/bucket.ts";
import { InterceptedBucket } from "../../src/bucket/intercepted.ts";
import { MemoryBucket } from "../../src/bucket/memory.ts";
import { listAll } from "../../src/bucket/objects.ts";
import { RetryingBucket } from "../../src/bucket/retrying.ts";
import { decompress } from "../../src/codec/compression/decompress.ts";
import { toArray } from "../../src/codec/concurrency.ts";
import { sumOf } from "../../src/codec/quantities.ts";
import { collect, streamOf } from "../../src/codec/streams.ts";
import { loadConfig } from "../../src/config/config.ts";
import { CacheDirectory } from "../../src/config/directory.ts";
import { KnownCaches } from "../../src/config/known-caches.ts";
import { NarthexError } from "../../src/errors.ts";
import { openCache } from "../../src/store/cache.ts";
import { collection, startCollection } from "../../src/store/collect/collector.ts";
import { runSchedule } from "../../src/store/dispatch/cron.ts";
import { runJob } from "../../src/store/dispatch/dispatch.ts";
import { ingestionOf } from "../../src/store/documents/record.ts";
import { openNarFile } from "../../src/store/nars/serving.ts";
import { findPath } from "../../src/store/paths/lookup.ts";
import { stageUpload } from "../../src/store/staging/staging.ts";
import { isolateMemory, Store } from "../../src/store/store.ts";
import { admit } from "../../src/store/uploads/admission.ts";
import { openClaimable } from "../../src/store/uploads/named-file.ts";
import { Production } from "./production.ts";

/** What a bucket may hold once everything in it has been deleted and collected. */
export const BOOKKEEPING =
  /^(format|gc\/(gate|stats)|tasks\/\w+|index\/built|caches\/[^/]+\/state\/(notices|usage|patches)|(registry|audit)\/.*)$/;

/** Time that passes only when someone sleeps, or a test says so. */
export class VirtualClock {
  time = Date.UTC(2030, 0, 1);
  now = () => this.time;
  sleep = async (milliseconds) => {
    this.time += milliseconds;
  };
}

/** The NAR that a cache serves for a path, or nothing if it has no such path. */
export async function download(cache, path) {
  const record = await findPath(cache, path.hash);
  if (!record) return undefined;
  const file = await openNarFile(cache, record.file.name);
  if (!file) throw new Error(`${path.path} is offered, but ${record.file.name} is missing`);
  return collect(decompress(record.file.compression, file.read()), path.nar.length);
}

export async function keysIn(bucket, prefix = "") {
  return (await toArray(listAll(bucket, { prefix }))).map(({ key }) => key);
}

/** A deployment without workerd, on a virtual clock and under production's limits. */
export class MemoryDeployment {
  clock = new VirtualClock();
  bucket = new MemoryBucket(this.clock);
  queue = [];
  messages = 0;
  logs = [];
  production = new Production(this.clock, (kind) =>
    kind === "throttled" ? new ThrottledError(kind) : new NarthexError("unavailable", kind),
  );

  constructor(settings = {}) {
    this.createdAt = this.clock.now();
    this.configure(settings);
  }

  configure(settings, secrets = {}) {
    this.config = loadConfig(settings, secrets);
  }

  /** One isolate's view of the caches. `background` gathers the work that it leaves behind. */
  directory(around = undefined, background = []) {
    const { config } = this;
    return new CacheDirectory({
      config,
      store: this.store(around),
      known: new KnownCaches(config, this.clock),
      inBackground: (work) => background.push(work),
    });
  }

  /** A new invocation. `around` intercepts its bucket calls, inside the retries. */
  store(around = (_, proceed) => proceed()) {
    const { clock } = this;
    const limited = new InterceptedBucket(this.bucket, this.production.invocation());
    return new Store(this.config, {
      bucket: new RetryingBucket(new InterceptedBucket(limited, around), clock),
      queue: {
        send: async (jobs) => {
          this.messages += jobs.length;
          this.queue.push(...jobs);
        },
      },
      clock,
      memory: isolateMemory(clock),
      log: (event, fields) => this.logs.push({ event, ...fields }),
    });
  }

  cache(name = "main", around = undefined) {
    return openCache(this.store(around), name);
  }

  async upload(path, name = "main") {
    await stageUpload(this.cache(name), path.narName, streamOf(path.file), path.file.length);
    return admit(this.cache(name), path.narinfo);
  }

  /** Uploads and ingests. */
  async add(paths, name = "main") {
    for (const path of paths) await this.upload(path, name);
    await this.runQueue();
  }

  /** The same, leaving loose objects as format 1 did. */
  async addLoose(paths, name = "main") {
    const { config } = this;
    this.config = { ...config, layout: { ...config.layout, objectPerNode: true } };
    await this.add(paths, name);
    this.config = config;
  }

  /** With the fields of its storage beside the others. */
  async recipeOf(path, name = "main") {
    const record = await this.cache(name).paths.get(path.hash);
    const recipe = await this.cache(name).nars.get(ingestionOf(record).recipe);
    return { ...recipe, ...recipe.storage };
  }

  /** The bytes of all objects under a prefix. */
  async size(prefix = "") {
    return sumOf(await toArray(listAll(this.bucket, { prefix })), ({ size }) => size);
  }

  /** Returns how many messages it took. */
  async runQueue(budget = undefined) {
    let count = 0;
    for (; this.queue.length > 0; count++) await runJob(this.store(), this.queue.shift(), budget);
    return count;
  }

  async runCron() {
    await runSchedule(this.store(), { createdAt: this.createdAt });
    await this.runQueue();
  }

  async collect(options = {}, budget = undefined) {
    this.clock.time++;
    await startCollection(this.store(), options);
    const invocations = await this.runQueue(budget);
    return { ...(await collection(this.store()).read()).last, invocations };
  }

  download(path, name = "main") {
    return download(this.cache(name), path);
  }

  /** The names of those paths that the cache offers. */
  async offered(paths, name = "main") {
    const records = await Promise.all(paths.map((path) => findPath(this.cache(name), path.hash)));
    return records.filter(Boolean).map(({ info }) => info.path.slice(33));
  }

  keys(prefix) {
    return keysIn(this.bucket, prefix);
  }
}

/** Whether Nix would skip uploading the file. */
export async function isClaimable(cache, name) {
  return (await openClaimable(cache, name)) !== undefined;
}
