import { expect, test } from "vitest";
import { InterceptedBucket } from "../../src/bucket/intercepted.ts";
import { MemoryBucket } from "../../src/bucket/memory.ts";
import { chooseRuns } from "../../src/bucket/runs/merge.ts";
import { bucketCastore } from "../../src/castore/bucket-castore.ts";
import { chunkOf } from "../../src/castore/chunk-store.ts";
import { digestOf } from "../../src/castore/digest.ts";
import { LAYOUTS } from "../../src/castore/layout.ts";
import { ROW_SIZE } from "../../src/castore/small-file-index.ts";
import { MiB, toText, utf8 } from "../../src/codec/bytes.ts";
import { toArray } from "../../src/codec/concurrency.ts";
import { collect } from "../../src/codec/streams.ts";
import { notFound } from "../../src/errors.ts";
import { survivesDamage } from "../nix/mutations.ts";
import { noise } from "../support/data.ts";

const WIDTH = 8;
const contentOf = (number) => String(number).padStart(WIDTH, "0");
const fileDigest = (number) => digestOf(utf8(contentOf(number)));

async function readText(blobs, digest) {
  const blob = await blobs.open(digest);
  return blob && toText(await collect(blob.read(), Infinity));
}

/** A castore of numbered files. `hooks.before` runs ahead of each bucket call. */
function numberedFiles() {
  const memory = new MemoryBucket();
  const hooks = { before: async (_call) => {} };
  const bucket = new InterceptedBucket(memory, (call, proceed) => hooks.before(call).then(proceed));
  const castore = bucketCastore(bucket, LAYOUTS.default, 1);
  const { smallFiles, chunks, blobs } = castore;

  /** One bundle and one run, as the ingestion of a NAR leaves. */
  async function add(from, count) {
    const numbers = Array.from({ length: count }, (_, index) => from + index);
    const bundle = chunkOf(utf8(`(${numbers.map(contentOf).join("")})`));
    await chunks.put(bundle);
    const writer = smallFiles.writer();
    await writer.add(
      numbers.map((number, index) => ({
        digest: fileDigest(number),
        bundle: bundle.digest,
        offset: 1 + index * WIDTH,
        size: WIDTH,
      })),
    );
    await writer.flush();
    return bundle.digest;
  }
  async function mergeAll() {
    while (await smallFiles.merge());
  }
  const rowCounts = async () => (await smallFiles.runs()).map(({ size }) => size / ROW_SIZE);
  const read = (number) => readText(blobs, fileDigest(number));
  return { ...castore, memory, hooks, add, mergeAll, rowCounts, read };
}

test("among a million files, a hit or a miss takes at most 25 operations", async () => {
  const { add, mergeAll, read, hooks, rowCounts } = numberedFiles();
  // Sizes that fall just too fast to be merged leave the most runs.
  let total = 0;
  const firsts = [];
  for (const count of [...Array(4).fill(201_000), 160_000, 31_500, 6250, 1250, 250, 50, 10, 2]) {
    await add(total, count);
    firsts.push(total, total + count - 1);
    total += count;
    if (total >= 804_000) await mergeAll();
  }
  const runs = await rowCounts();
  expect(runs).toHaveLength(9);
  expect(runs.reduce((sum, rows) => sum + rows)).toBeGreaterThan(1_000_000);

  let calls = 0;
  hooks.before = async () => void calls++;
  const others = Array.from({ length: 150 }, (_, n) => n * 40_009);
  let most = 0;
  for (const number of [...firsts, ...others]) {
    calls = 0;
    expect(await read(number)).toBe(number < total ? contentOf(number) : undefined);
    most = Math.max(most, calls);
  }
  expect(most).toBeLessThanOrEqual(25);
});

test("many small runs become one, without repeats", async () => {
  const { add, mergeAll, rowCounts, read } = numberedFiles();
  for (let number = 0; number < 150; number++) await add((number % 100) * 3, 3);
  await mergeAll();
  expect(await rowCounts()).toEqual([300]);
  for (let number = 0; number < 300; number++) expect(await read(number)).toBe(contentOf(number));
});

test.each([
  [[10, 40, 200], []],
  [
    [10, 39, 1000],
    [10, 39],
  ],
  [
    [1, 100, 101],
    [1, 100, 101],
  ],
  [[130 * MiB, 130 * MiB], []],
])("of the runs %j, %j are merged", (sizes, chosen) => {
  expect(chooseRuns(sizes.map((size) => ({ size }))).map(({ size }) => size)).toEqual(chosen);
});

test("digests that are far from uniform are still found", async () => {
  const { smallFiles } = numberedFiles();
  const files = Array.from({ length: 5000 }, (_, n) => ({
    digest: (2 * n).toString(16).padStart(64, "0"),
    bundle: fileDigest(0),
    offset: n,
    size: 1,
  }));
  const writer = smallFiles.writer();
  await writer.add(files);
  await writer.flush();
  for (const file of files.filter((_, n) => n % 49 === 1)) {
    expect(await toArray(smallFiles.find(file.digest))).toEqual([file]);
    expect(await toArray(smallFiles.find(`${file.digest.slice(0, -1)}1`))).toEqual([]);
  }
});

test("a lookup that a merge overtakes starts again", async () => {
  const { add, read, hooks, mergeAll, rowCounts } = numberedFiles();
  await add(0, 5);
  await add(5, 5);
  hooks.before = async ({ operation, key }) => {
    if (operation !== "get" || !key.startsWith("index/")) return;
    hooks.before = async () => {};
    await mergeAll();
  };
  expect(await read(7)).toBe(contentOf(7));
  expect(await rowCounts()).toEqual([10]);
});

test.each(["get", "put", "delete"])("a merge whose %s fails loses nothing", async (failing) => {
  const { add, read, hooks, mergeAll, rowCounts } = numberedFiles();
  await add(0, 5);
  await add(5, 5);
  hooks.before = async ({ operation }) => {
    if (operation === failing) throw new Error("a fault");
  };
  await expect(mergeAll()).rejects.toThrow("a fault");
  hooks.before = async () => {};
  await mergeAll();
  expect(await rowCounts()).toEqual([10]);
  expect([await read(0), await read(9)]).toEqual([contentOf(0), contentOf(9)]);
});

test("two mergers in step leave one run", async () => {
  const { add, smallFiles, rowCounts } = numberedFiles();
  await add(0, 5);
  await add(5, 5);
  await Promise.all([smallFiles.merge(), smallFiles.merge()]);
  expect(await rowCounts()).toEqual([10]);
});

test("a file is found while any of its bundles is sound", async () => {
  const { add, read, memory, chunks } = numberedFiles();
  const [gone, damaged] = [await add(0, 4), await add(0, 3), await add(0, 2)];
  await memory.delete([chunks.keyOf(gone)]);
  await memory.put(chunks.keyOf(damaged), noise(30));
  expect(await read(0)).toBe(contentOf(0));
  await expect(read(2)).rejects.toThrow("damaged");
  expect(await read(3)).toBeUndefined();
});

test("pruning drops the rows of unwanted bundles", async () => {
  const { add, mergeAll, smallFiles, rowCounts, read } = numberedFiles();
  const [kept] = [await add(0, 4), await add(4, 5)];
  await mergeAll();
  await smallFiles.prune((await smallFiles.runs())[0], (bundle) => bundle === kept);
  expect([await rowCounts(), await read(3), await read(4)]).toEqual([[4], contentOf(3), undefined]);
  await smallFiles.prune((await smallFiles.runs())[0], () => false);
  expect(await rowCounts()).toEqual([]);
});

test("a damaged run may hide a file, but never gives other bytes or stops a merge", async () => {
  const { add, smallFiles, memory, read, mergeAll } = numberedFiles();
  await add(0, 3);
  const [{ key }] = await smallFiles.runs();
  const sound = await (await memory.get(key)).bytes();
  const readWith = async (bytes) => {
    await memory.delete((await smallFiles.runs()).map((run) => run.key));
    await memory.put(key, bytes);
    const alone = await read(1);
    await memory.put(`${key}-copy`, bytes);
    await mergeAll();
    const merged = await read(1);
    if (!alone && !merged) throw notFound("hidden");
    return [alone, merged];
  };
  await survivesDamage(sound, readWith, (texts) => {
    for (const text of texts) expect([contentOf(1), undefined]).toContain(text);
  });
});
