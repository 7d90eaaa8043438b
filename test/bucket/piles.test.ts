import { expect, test } from "vitest";
import { MemoryBucket } from "../../src/bucket/memory.ts";
import { loadHashes, Piles } from "../../src/bucket/piles.ts";
import { utf8 } from "../../src/codec/bytes.ts";
import { toArray } from "../../src/codec/concurrency.ts";
import { shortHash } from "../../src/codec/short-hashes.ts";
import { keysIn } from "../support/memory-store.ts";

test("a pile is written only when it must be, and reads back in order from any row", async () => {
  const [bucket, index] = [new MemoryBucket(), {}];
  const piles = new Piles(bucket, "piles/", index);
  const rows = Array.from({ length: 5000 }, (_, number) => [number, "x".repeat(1000)]);
  for (const row of rows.slice(0, 100)) await piles.pile("rows").add(row);
  await piles.pile("dropped").add(1);
  piles.drop("dropped");
  expect(await keysIn(bucket)).toEqual([]);

  for (const row of rows.slice(100)) await piles.pile("rows").add(row);
  expect(await keysIn(bucket)).toHaveLength(2);
  for (const from of [0, 2500, 4999, 5000])
    expect(await toArray(piles.pile("rows").read(from))).toEqual(rows.slice(from));
  await piles.save();
  const resumed = new Piles(bucket, "piles/", structuredClone(index));
  expect([resumed.labels(""), await toArray(resumed.pile("rows").read())]).toEqual([
    ["rows"],
    rows,
  ]);
});

test.for([
  ["lost", (bucket, key) => bucket.delete([key])],
  ["changed", (bucket, key) => bucket.put(key, utf8("[2]"))],
])("a page that is %s is an error, and never a shorter list", async ([, harm]) => {
  const bucket = new MemoryBucket();
  const piles = new Piles(bucket, "piles/", {});
  await piles.pile("rows").add(1);
  await piles.save();
  await harm(bucket, (await keysIn(bucket))[0]);
  await expect(loadHashes(piles.pile("rows"))).rejects.toMatchObject({ code: "damaged" });
});

test("texts that differ little have different short hashes", () => {
  const texts = Array.from(
    { length: 300_000 },
    (_, number) => `path ${String(number).padStart(32, "0")}`,
  );
  expect(new Set(texts.map(shortHash)).size).toBe(texts.length);
});
