import { utf8 } from "../../codec/bytes.ts";
import { mapConcurrently } from "../../codec/concurrency.ts";
import { hasCode, NarthexError } from "../../errors.ts";
import type { Bucket, Condition } from "../bucket.ts";

interface Trial {
  /** Each has a key of its own, since R2 takes one write a second for each. */
  readonly key: string;
  readonly exists: boolean;
  /** Given the ETag of the object, if there is one. */
  condition(etag: string): Condition;
}

const otherEtag = (): Condition => ({ etag: "0".repeat(32) });

const MUST_WRITE: readonly Trial[] = [
  { key: "free", exists: false, condition: () => "absent" },
  { key: "unchanged", exists: true, condition: (etag) => ({ etag }) },
];

const MUST_NOT_WRITE: readonly Trial[] = [
  { key: "taken", exists: true, condition: () => "absent" },
  { key: "changed", exists: true, condition: otherEtag },
];

const ON_MISSING: Trial = { key: "missing", exists: false, condition: otherEtag };

export const CONDITION_KEYS = [...MUST_WRITE, ...MUST_NOT_WRITE, ON_MISSING].map(({ key }) => key);

/** Some S3 stores ignore conditions without a word, and collection would then lose data. */
export async function requireConditionalWrites(bucket: Bucket): Promise<void> {
  const attempt = (trial: Trial): Promise<boolean> => writes(bucket, trial);
  // The first settle how a condition is spelt, and the others must fail in that spelling.
  if ((await mapConcurrently(MUST_WRITE, attempt)).includes(false)) throw refusal("");
  if ((await mapConcurrently(MUST_NOT_WRITE, attempt)).includes(true)) throw refusal("");
}

export function matchesMissingKeys(bucket: Bucket): Promise<boolean> {
  return writes(bucket, ON_MISSING);
}

async function writes(bucket: Bucket, { key, exists, condition }: Trial): Promise<boolean> {
  const etag = exists ? await bucket.put(key, utf8("first")) : undefined;
  const written = await bucket.put(key, utf8("second"), condition(etag ?? "")).catch((error) => {
    throw hasCode(error, "misconfigured") ? refusal(` (${error.message})`) : error;
  });
  // A write that failed yet took effect makes its own retry look refused.
  return written !== undefined || (await bucket.head(key))?.etag !== etag;
}

function refusal(detail: string): NarthexError {
  return new NarthexError(
    "misconfigured",
    "this store does not honour conditional writes (If-None-Match and If-Match on PUT), " +
      `which Narthex needs to keep data safe; use R2, AWS S3 or another store that does${detail}`,
  );
}
