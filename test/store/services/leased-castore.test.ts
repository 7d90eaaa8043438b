import { expect, test } from "vitest";
import { chunkOf } from "../../../src/castore/chunk-store.ts";
import { utf8 } from "../../../src/codec/bytes.ts";
import { HOUR } from "../../../src/codec/clock.ts";
import { streamOf } from "../../../src/codec/streams.ts";
import { LeasedCastore } from "../../../src/store/services/leased-castore.ts";
import { diamond } from "../../castore/samples.ts";
import { refusal } from "../../nix/mutations.ts";
import { MemoryDeployment } from "../../support/memory-store.ts";

const chunk = chunkOf(utf8("content"));

const UPLOADS = [
  ["a blob", (castore) => castore.blobs.put(streamOf(chunk.bytes)), "chunks/"],
  ["a chunk", (castore) => castore.putChunk(chunk), "chunks/"],
  ["a closure", (castore) => castore.directories.put(diamond().graph), "dirs/"],
];

test.each(UPLOADS)("%s lasts a grace period from its latest upload", async (_, upload, prefix) => {
  const deployment = new MemoryDeployment();
  async function countAfter(hours) {
    deployment.clock.time += hours * HOUR;
    await deployment.collect();
    return (await deployment.keys(prefix)).length;
  }
  await upload(new LeasedCastore(deployment.store()));
  expect(await countAfter(23)).toBe(1);
  await upload(new LeasedCastore(deployment.store()));
  expect(await countAfter(23)).toBe(1);
  expect(await countAfter(2)).toBe(0);
});

test.each(UPLOADS)("%s that a sweep takes is not acknowledged", async (_, upload, prefix) => {
  const deployment = new MemoryDeployment();
  await upload(new LeasedCastore(deployment.store()));
  deployment.clock.time += 25 * HOUR;
  const overtaken = deployment.store(async ({ key }, proceed) => {
    if (key.startsWith("holds/leases/")) await deployment.collect();
    return proceed();
  });
  const refused = refusal("unavailable", "send it again");
  await expect(upload(new LeasedCastore(overtaken))).rejects.toThrow(refused);
  expect(await deployment.keys(prefix)).toEqual([]);
});
