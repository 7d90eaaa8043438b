import { MINUTE } from "../../codec/clock.ts";
import { type ShortHashes, ShortHashesBuilder } from "../../codec/short-hashes.ts";
import { NarthexError } from "../../errors.ts";
import { cachesInBucket } from "../cache.ts";
import { enqueuePending } from "../ingest/requeue.ts";
import type { Step } from "../jobs/collection-run.ts";
import { DELETION_LIMIT } from "../jobs/limits.ts";
import { gateOf } from "../safety/gate.ts";
import type { Store } from "../store.ts";
import { heldSinceMarking } from "./marking.ts";

/** Between two closings the gate stays open three times as long as it was closed, up to this. */
const MAX_REST = 5 * MINUTE;

/**
 * Closes the gate, learns what has come to be held since the marking, does the deletions one by one,
 * and reopens. All of it is in one invocation, which is what lets a closed gate lapse.
 */
export async function behindGate(
  store: Store,
  step: Step,
  deletions: (held: ShortHashes) => Iterable<() => Promise<void>>,
): Promise<void> {
  const { clock } = store;
  const gate = gateOf(store);
  const closedAt = clock.now();
  const checkTime = (): void => {
    if (clock.now() > closedAt + DELETION_LIMIT)
      throw new NarthexError("too-large", "the sweep would have held ingestion back for too long");
  };
  try {
    await gate.close();
    const arrivals = new ShortHashesBuilder();
    for await (const held of heldSinceMarking(store, step)) {
      checkTime();
      for (const each of held) arrivals.add(each);
    }
    for (const deletion of deletions(arrivals.finish())) {
      checkTime();
      await deletion();
    }
  } finally {
    await gate.open();
  }
  step.run.restUntil = clock.now() + Math.min(3 * (clock.now() - closedAt), MAX_REST);
}

/** Gives ingestion its turn before the gate closes again. Returns whether that took a while. */
export async function rest(store: Store, { run, isRetry }: Step): Promise<boolean> {
  if (run.dryRun || (run.restUntil === undefined && !isRetry)) return false;
  // A collector that died may have left it closed.
  await gateOf(store).open();
  for await (const cache of cachesInBucket(store)) await enqueuePending(cache);
  const time = (run.restUntil ?? 0) - store.clock.now();
  run.restUntil = undefined;
  if (time > 0) await store.clock.sleep(time);
  return time > MINUTE;
}
