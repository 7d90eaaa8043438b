import { randomId } from "../../codec/bytes.ts";
import { mapConcurrently } from "../../codec/concurrency.ts";
import { hasCode, messageOf, NarthexError } from "../../errors.ts";
import type { Bucket } from "../bucket.ts";
import { withPrefix } from "../prefixed.ts";
import { CONDITION_KEYS, matchesMissingKeys, requireConditionalWrites } from "./conditions.ts";
import { LISTING_KEYS, requireListings } from "./listings.ts";

export const PROBE_PREFIX = "probes/";

/** Grows with what the probe asks, so that a store that passed an earlier one is probed again. */
export const PROBE_EDITION = 2;

const KEYS = [...CONDITION_KEYS, ...LISTING_KEYS];

const DELETE_ATTEMPTS = 3;

/** Refuses a store that lacks what Narthex relies on. Returns the flaw that it can live with. */
export async function probeStore(whole: Bucket): Promise<{ matchesMissingKeys: boolean }> {
  const bucket = withPrefix(whole, PROBE_PREFIX + randomId());
  // First too, or a store that refuses deletes would gain more probes with every request.
  await removeProbes(bucket);
  const flaws = await tryAll(bucket).catch(async (error) => {
    // Collection clears away a probe that stays.
    await bucket.delete(KEYS).catch(() => {});
    throw error;
  });
  await removeProbes(bucket);
  const left = await mapConcurrently(CONDITION_KEYS, (key) => bucket.head(key));
  if (left.some(Boolean)) throw cannotDelete("a deleted object is still there");
  return flaws;
}

async function tryAll(bucket: Bucket): ReturnType<typeof probeStore> {
  await requireConditionalWrites(bucket);
  await requireListings(bucket);
  return { matchesMissingKeys: await matchesMissingKeys(bucket) };
}

/** Nobody else writes these keys, so this delete is safe to repeat. */
async function removeProbes(bucket: Bucket): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await bucket.delete(KEYS);
    } catch (error) {
      if (hasCode(error, "unavailable") && attempt < DELETE_ATTEMPTS) continue;
      throw cannotDelete(messageOf(error), error);
    }
  }
}

function cannotDelete(detail: string, cause?: unknown): NarthexError {
  return new NarthexError(
    hasCode(cause, "unavailable") ? "unavailable" : "misconfigured",
    "this store does not let Narthex delete, so collection could free nothing; " +
      `check the key, and that it may use DeleteObjects (${detail})`,
    { cause },
  );
}
