import { z } from "zod";
import type { Bucket } from "../bucket/bucket.ts";
import { PROBE_EDITION, probeStore } from "../bucket/probe/probe.ts";
import { quirksOf } from "../bucket/quirks.ts";
import { Table } from "../bucket/table.ts";
import type { Layout } from "../castore/layout.ts";
import { randomId } from "../codec/bytes.ts";
import type { Clock } from "../codec/clock.ts";
import { Time } from "../contract/values.ts";
import { NarthexError } from "../errors.ts";

const FormatSchema = z.object({
  layout: z.string(),
  id: z.string(),
  createdAt: Time,
  /** The stores that passed the probe's first edition. Kept for a Worker that knows no other. */
  probed: z.array(z.string()).optional(),
  /** What the probe found on each store that passed it. Objects may be copied to another. */
  stores: z
    .record(z.string(), z.object({ edition: z.int(), matchesMissingKeys: z.boolean() }))
    .optional(),
  /** When format 2 first opened it. Writing this makes a Worker of format 1 refuse the bucket. */
  packedSince: Time.optional(),
});

export type BucketFormat = z.infer<typeof FormatSchema>;

/** Reads the bucket's `format`, or writes it on first use. Refuses a bucket laid out otherwise. */
export async function openFormat(
  bucket: Bucket,
  layout: Layout,
  clock: Clock,
  storeName = "r2",
): Promise<BucketFormat> {
  const table = new Table<BucketFormat, "format">(bucket, "", FormatSchema);
  const quirks = quirksOf(storeName);
  const hasPassed = ({ stores }: BucketFormat): boolean =>
    (stores?.[storeName]?.edition ?? 0) >= PROBE_EDITION;
  let format = await table.get("format");
  if (!format || (format.layout === layout.name && !hasPassed(format))) {
    // A backend that already makes up for the flaw hides it from the probe.
    const matchesMissingKeys =
      (await probeStore(bucket)).matchesMissingKeys || quirks.matchesMissingKeys === true;
    const passed = { [storeName]: { edition: PROBE_EDITION, matchesMissingKeys } };
    const fresh = {
      layout: layout.name,
      id: randomId(),
      createdAt: clock.now(),
      packedSince: clock.now(),
    };
    const noteProbe = (found: BucketFormat = fresh): BucketFormat | undefined =>
      hasPassed(found) ? undefined : { ...found, stores: { ...found.stores, ...passed } };
    format = (await table.update("format", noteProbe))?.value ?? fresh;
  }
  if (format.layout !== layout.name) {
    throw new NarthexError(
      "misconfigured",
      `the bucket has the "${format.layout}" layout, but "${layout.name}" is configured; ` +
        `set layout = "${format.layout}", or use an empty bucket`,
    );
  }
  quirks.matchesMissingKeys = format.stores?.[storeName]?.matchesMissingKeys;
  if (format.packedSince === undefined) {
    await table.update("format", (found) =>
      found && !found.packedSince ? { ...found, packedSince: clock.now() } : undefined,
    );
  }
  return format;
}
