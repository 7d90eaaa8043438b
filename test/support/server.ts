import { onTestFinished } from "vitest";
import { WATCH } from "../../src/store/unsaved-usage.ts";
import { afterFile } from "./cleanup.ts";
import { Harness } from "./harness.ts";
import { scratch } from "./programs.ts";

export { eventually } from "./eventually.ts";

/**
 * Its clock skips waits, unless `skipWaitsUpTo` is 0 or the bucket is in S3. It sits out the watch
 * that saves usage: nearly any request begins one, so the clock would race. An `entry` that is not
 * `underProduction` needs 0.
 */
function newServer(options) {
  return new Harness(scratch(), { skipWaitsUpTo: WATCH - 1, ...options });
}

/** A server for one test. */
export function startServer(options) {
  const server = newServer(options);
  onTestFinished(() => server.stop());
  return server.start();
}

/** A server for a whole file; call it in `beforeAll`. */
export function startSharedServer(options) {
  const server = newServer(options);
  afterFile(() => server.stop());
  return server.start();
}
