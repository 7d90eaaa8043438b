import type { Queue, R2Bucket } from "@cloudflare/workers-types";
import type { ServiceTypes } from "../src/config/composition.ts";

/** The bindings of wrangler.toml. Every binding that is text counts as a secret. */
export interface Env {
  /** Not needed if the configuration names an S3 bucket. */
  readonly BUCKET?: R2Bucket;
  readonly JOBS: Queue;
  /** For the jobs that no push waits for. Without it they share `JOBS`. */
  readonly TASKS?: Queue;
  readonly NARTHEX?: unknown;
}

export interface WorkerOptions {
  /** Types for the composition, beside or in place of the built-in ones. */
  readonly serviceTypes?: ServiceTypes;
}

export interface Invocation {
  waitUntil(work: Promise<unknown>): void;
}
