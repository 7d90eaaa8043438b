import { randomId, utf8 } from "../codec/bytes.ts";
import { mapConcurrently } from "../codec/concurrency.ts";
import { hasCode, messageOf, NarthexError } from "../errors.ts";
import type { Bucket, Condition } from "./bucket.ts";

export const PROBE_PREFIX = "probes/";

interface Probe {
  readonly exists: boolean;
  /** Given the ETag of the object, if there is one. */
  condition(etag: string): Condition;
  readonly holds: boolean;
}

/** Each has a key of its own, since R2 takes one write a second for each. */
const PROBES: readonly Probe[] = [
  { exists: false, condition: () => "absent", holds: true },
  { exists: true, condition: () => "absent", holds: false },
  { exists: true, condition: (etag) => ({ etag }), holds: true },
  { exists: true, condition: () => ({ etag: "0".repeat(32) }), holds: false },
];

const DELETE_ATTEMPTS = 3;

/** Some S3 stores ignore conditions without a word, and collection would then lose data. */
export async function requireConditionalWrites(bucket: Bucket): Promise<void> {
  const probes = PROBES.map((probe) => ({ ...probe, key: PROBE_PREFIX + randomId() }));
  const keys = probes.map(({ key }) => key);
  // First too, or a store that refuses deletes would gain more probes with every request.
  await remove(bucket, keys);
  try {
    await tryConditions(bucket, probes);
  } catch (error) {
    // Collection clears away a probe that stays.
    await bucket.delete(keys).catch(() => {});
    throw error;
  }
  await remove(bucket, keys);
  const left = await mapConcurrently(keys, (key) => bucket.head(key));
  if (left.some(Boolean)) throw cannotDelete("a deleted object is still there");
}

async function tryConditions(
  bucket: Bucket,
  probes: readonly (Probe & { key: string })[],
): Promise<void> {
  const ready = await mapConcurrently(probes, async (probe) => ({
    ...probe,
    etag: probe.exists ? await bucket.put(probe.key, utf8("first")) : undefined,
  }));
  // Those that hold settle how a condition is spelt, and the others must fail in that spelling.
  for (const holds of [true, false]) {
    const round = ready.filter((probe) => probe.holds === holds);
    await mapConcurrently(round, async ({ key, etag, condition }) => {
      const written = await bucket
        .put(key, utf8("second"), condition(etag ?? ""))
        .catch((error) => {
          throw hasCode(error, "misconfigured") ? refusal(` (${error.message})`) : error;
        });
      // A write that failed yet took effect makes its own retry look refused.
      const tookEffect = written !== undefined || (await bucket.head(key))?.etag !== etag;
      if (tookEffect !== holds) throw refusal("");
    });
  }
}

/** Nobody else writes these keys, so this delete is safe to repeat. */
async function remove(bucket: Bucket, keys: readonly string[]): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await bucket.delete(keys);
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

function refusal(detail: string): NarthexError {
  return new NarthexError(
    "misconfigured",
    "this store does not honour conditional writes (If-None-Match and If-Match on PUT), " +
      `which Narthex needs to keep data safe; use R2, AWS S3 or another store that does${detail}`,
  );
}
