import { z } from "zod";
import { Caller } from "../src/auth/caller.ts";
import type { TlsClientAuth } from "../src/auth/certificates.ts";
import { OidcRegistry } from "../src/auth/oidc-registry.ts";
import { TokenRegistry } from "../src/auth/token-registry.ts";
import type { Bucket } from "../src/bucket/bucket.ts";
import { withPrefix } from "../src/bucket/prefixed.ts";
import { R2Bucket } from "../src/bucket/r2.ts";
import { RetryingBucket } from "../src/bucket/retrying.ts";
import { systemClock as clock } from "../src/codec/clock.ts";
import { inBatches } from "../src/codec/concurrency.ts";
import { CacheDirectory } from "../src/config/directory.ts";
import { messageOf, NarthexError } from "../src/errors.ts";
import { EdgeCache, type WebCache } from "../src/http/edge-cache.ts";
import type { Services } from "../src/http/services.ts";
import { type BucketLocation, openComposition } from "../src/store/composition/composition.ts";
import { isManaged } from "../src/store/documents/cache-ids.ts";
import { addsPath, type Job, type JobQueue, JobSchema } from "../src/store/documents/job.ts";
import { openFormat } from "../src/store/format.ts";
import { type Log, Store, type StoreServices } from "../src/store/store.ts";
import { outbound } from "../src/store/upstream/outbound.ts";
import type { Env, Invocation, WorkerOptions } from "./env.ts";
import { type Isolate, isolateFor, ownOrigins } from "./isolate.ts";

const MAX_QUEUE_BATCH = 100;

export const log: Log = (event, fields) => console.log(JSON.stringify({ event, ...fields }));

interface Wiring extends Pick<Services, "store" | "caches" | "format" | "edge" | "inBackground"> {
  readonly isolate: Isolate;
  readonly storeServices: StoreServices;
}

/** Turns bindings into a store. Throws if the configuration is wrong, or does not fit the bucket. */
async function wire(
  env: Env,
  invocation: Invocation,
  options: WorkerOptions,
  { request, author }: { request?: Request; author?: StoreServices["author"] } = {},
): Promise<Wiring> {
  const isolate = isolateFor(env, options);
  const { config, memory } = isolate;
  const { s3, prefix } = config;
  const bucket = await openBucket(env, s3 ? { s3, prefix } : { binding: "BUCKET", prefix });
  const storeName = s3 && `${s3.endpoint ?? "aws"}/${s3.bucket}`;
  isolate.format ??= await openFormat(bucket, config.layout, clock, storeName);

  const inBackground = (work: Promise<unknown>): void =>
    invocation.waitUntil(
      work.catch((error) => log("background-failed", { error: messageOf(error) })),
    );
  const webCache = (globalThis.caches as unknown as { default: WebCache }).default;
  const place = { origins: ownOrigins(request), namespace: isolate.format.id };
  const edge = new EdgeCache(webCache, place, inBackground);
  const storeServices = {
    bucket,
    queue: jobQueue(env),
    clock,
    memory,
    log,
    listener: edge,
    author,
  };
  const store = new Store(config, storeServices);
  const caches = new CacheDirectory({ config, store, known: isolate.knownCaches, inBackground });
  return { isolate, format: isolate.format, store, storeServices, caches, edge, inBackground };
}

/** For the queue and the cron. They sign and expire paths, so they start from current settings. */
export async function wireJob(
  env: Env,
  invocation: Invocation,
  options: WorkerOptions,
  job?: Job,
): Promise<Pick<Services, "store" | "format" | "caches">> {
  const { isolate, format, store, storeServices, caches } = await wire(env, invocation, options);
  if (job && "cache" in job && !isManaged(job.cache)) return { store, format, caches };
  const settings = { ...isolate.config, caches: await caches.current() };
  return { store: new Store(settings, storeServices), format, caches };
}

export async function wireRequest(
  request: Request,
  env: Env,
  invocation: Invocation,
  options: WorkerOptions,
): Promise<Services> {
  const { isolate, format, store, caches, edge, inBackground } = await wire(
    env,
    invocation,
    options,
    { request, author: () => caller.author },
  );
  const { config, oidc } = isolate;
  const registry = new TokenRegistry(store.bucket, clock, isolate.tokens);
  const oidcRules = new OidcRegistry(store.bucket, clock, isolate.oidcRules);
  // Only the edge can set this. No header is ever asked about certificates.
  const tls = (request as { cf?: { tlsClientAuth?: TlsClientAuth } }).cf?.tlsClientAuth;
  const { tokens, certificates } = config;
  const caller: Caller = new Caller(request, tls, {
    tokens,
    registry,
    oidc,
    async oidcRules() {
      const [rules, all] = await Promise.all([oidcRules.recall(), caches.all()]);
      return rules.filter((rule) => all.some(({ id }) => id === rule.cache));
    },
    certificates,
    clock,
    retirementOf: (cache) => caches.retirementOf(cache),
  });
  const send = outbound(request);
  const composed = openComposition(config.composition, {
    store,
    send,
    openBucket: (location) => openBucket(env, location),
  });
  return {
    ...composed,
    config,
    caches,
    store,
    format,
    send,
    caller,
    tokens: registry,
    oidcRules,
    edge,
    inBackground,
  };
}

async function openBucket(env: Env, location: BucketLocation): Promise<Bucket> {
  return new RetryingBucket(withPrefix(await connect(env, location), location.prefix), clock);
}

async function connect(env: Env, location: BucketLocation): Promise<Bucket> {
  // Loaded on demand: the SDK is most of the bundle, and R2 users never start it.
  if ("s3" in location) return new (await import("../src/bucket/s3.ts")).S3Bucket(location.s3);
  const { binding } = location;
  const bound: Env["BUCKET"] = Reflect.get(env, binding);
  if (typeof bound === "object") return new R2Bucket(bound);
  throw new NarthexError("misconfigured", `bind an R2 bucket as ${binding}, or configure S3`);
}

function jobQueue({ JOBS, TASKS = JOBS }: Env): JobQueue {
  return {
    async send(jobs, delaySeconds) {
      for (const [queue, some] of Map.groupBy(jobs, (job) => (addsPath(job) ? JOBS : TASKS))) {
        for await (const batch of inBatches(some, MAX_QUEUE_BATCH)) {
          await queue.sendBatch(
            batch.map((job) => ({ body: z.encode(JobSchema, job), delaySeconds })),
          );
        }
      }
    },
  };
}
