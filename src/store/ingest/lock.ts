import { MiB, randomId } from "../../codec/bytes.ts";
import { HOUR, MINUTE, SECOND } from "../../codec/clock.ts";
import type { ByteStream } from "../../codec/streams.ts";
import type { Cache } from "../cache.ts";
import type { Claim, ClaimName } from "../documents/claim.ts";
import type { IngestJob } from "../documents/job.ts";
import { recordAwaiting } from "./conclude.ts";

// A lock on a claim keeps a second consumer from doing the same work, and counts the attempts. No
// data depends on it. It costs a write, so a short ingestion goes without at its first delivery.

const LONG_NAR = 128 * MiB;

/** Short, so that a holder that is killed is soon replaced. */
const TERM = MINUTE;
const RENEWAL = 20 * SECOND;

/** More than the queue's own retries, which end in the dead-letter queue. */
const MAX_ATTEMPTS = 8;

export interface Lock {
  /** Renews it for as long as the stream moves. */
  keepDuring(work: ByteStream): ByteStream;
  /** For an attempt that has come to no conclusion. One that was only put off does not count. */
  release(why: "failed" | "deferred"): Promise<void>;
}

const NO_LOCK: Lock = { keepDuring: (work) => work, release: async () => {} };

/** Whether the cron should leave a claim alone for now. */
export function isAttended({ lease: lock }: Claim, now: number): boolean {
  return lock !== undefined && now < Math.max(lock.heldUntil, lock.retryAt);
}

export async function takeLock(
  cache: Cache,
  job: IngestJob,
  narSize: number,
): Promise<Lock | "held" | "exhausted"> {
  if (narSize < LONG_NAR && !job.isRepeat) return NO_LOCK;
  const { clock } = cache.store;
  const name: ClaimName = `${job.path}.${job.claim}`;
  const found = await cache.claims.readToHeal(name);
  const claim = found?.value;
  // Another consumer may have finished while this one waited for memory.
  if (!claim) return (await recordAwaiting(cache, job)) ? NO_LOCK : "held";
  const { attempts = 0, heldUntil = 0 } = claim.lease ?? {};
  if (clock.now() < heldUntil) return "held";
  if (attempts >= MAX_ATTEMPTS) return "exhausted";

  const holder = randomId();
  let etag: string | undefined = found.etag;
  let writtenAt = 0;
  const write = async (term: number, counted = attempts + 1): Promise<void> => {
    writtenAt = clock.now();
    // The first attempt may just have met a restart.
    const backOff = counted > 1 ? Math.min(2 ** counted * MINUTE, HOUR) : 0;
    const lock = {
      holder,
      attempts: counted,
      heldUntil: writtenAt + term,
      retryAt: writtenAt + backOff,
    };
    etag &&= (await cache.claims.swap(name, { etag }, { ...claim, lease: lock }))?.etag;
  };
  await write(TERM);
  if (!etag) return "held";
  return {
    async *keepDuring(work) {
      for await (const piece of work) {
        if (clock.now() >= writtenAt + RENEWAL) await write(TERM);
        yield piece;
      }
    },
    release: (why) => write(0, why === "deferred" ? attempts : attempts + 1),
  };
}
