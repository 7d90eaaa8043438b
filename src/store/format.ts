import { z } from "zod";
import type { Bucket } from "../bucket/bucket.ts";
import { requireConditionalWrites } from "../bucket/conditions.ts";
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
  /** The stores that have passed the probe of conditions. Objects may be copied to another. */
  probed: z.array(z.string()).optional(),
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
  let format = await table.get("format");
  if (!format || (format.layout === layout.name && !format.probed?.includes(storeName))) {
    await requireConditionalWrites(bucket);
    const fresh = {
      layout: layout.name,
      id: randomId(),
      createdAt: clock.now(),
      packedSince: clock.now(),
    };
    const noteProbe = (found: BucketFormat = fresh): BucketFormat | undefined =>
      found.probed?.includes(storeName)
        ? undefined
        : { ...found, probed: [...(found.probed ?? []), storeName] };
    format = (await table.update("format", noteProbe))?.value ?? fresh;
  }
  if (format.layout !== layout.name) {
    throw new NarthexError(
      "misconfigured",
      `the bucket has the "${format.layout}" layout, but "${layout.name}" is configured; ` +
        `set layout = "${format.layout}", or use an empty bucket`,
    );
  }
  if (format.packedSince === undefined) {
    await table.update("format", (found) =>
      found && !found.packedSince ? { ...found, packedSince: clock.now() } : undefined,
    );
  }
  return format;
}
