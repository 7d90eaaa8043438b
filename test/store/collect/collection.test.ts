import { expect, test } from "vitest";
import { digestOf } from "../../../src/castore/digest.ts";
import { EMPTY, toHex, utf8 } from "../../../src/codec/bytes.ts";
import { DAY, MINUTE } from "../../../src/codec/clock.ts";
import { streamOf } from "../../../src/codec/streams.ts";
import { NarthexError } from "../../../src/errors.ts";
import { collection, startCollection } from "../../../src/store/collect/collector.ts";
import { loadShard, MarkWriter, shardCount, shardOf } from "../../../src/store/collect/marks.ts";
import { StoredContent } from "../../../src/store/content/stored-content.ts";
import { buryJob, runJob } from "../../../src/store/dispatch/dispatch.ts";
import { debugInfoOf, putLog, putRealisation } from "../../../src/store/paths/attachments.ts";
import { deletePath } from "../../../src/store/retention/delete-on-request.ts";
import { gateOf } from "../../../src/store/safety/gate.ts";
import { stageUpload } from "../../../src/store/staging/staging.ts";
import { countPaths } from "../../../src/store/status/counts.ts";
import { readStats } from "../../../src/store/status/sizes.ts";
import { noise } from "../../support/data.ts";
import { BOOKKEEPING, MemoryDeployment } from "../../support/memory-store.ts";
import { makePath, packageTree } from "../../support/paths.ts";

const shared = noise(300_000, "shared");
const [kept, doomed] = ["kept", "doomed"].map((name) =>
  makePath(name, { shared, own: noise(300_000, name), note: name }),
);

/** Holds one live path, and the garbage of a deleted one that shared loose chunks with it. */
async function withGarbage() {
  const world = new MemoryDeployment({ layout: "snix" });
  await world.add([kept, doomed]);
  await deletePath(world.cache(), doomed.hash);
  return world;
}

test.for([
  ["default", { packs: 1 }],
  ["snix", { dirs: 1 }],
])(
  "in the %s layout shared content stays, even for a cache that has left the configuration",
  async ([layout, freed]) => {
    const world = new MemoryDeployment({ layout, caches: { "main-2": {}, main2: {} } });
    await world.add([doomed]);
    await world.add([kept], "main-2");
    await world.add([kept], "main2");
    await deletePath(world.cache(), doomed.hash);
    world.configure({ layout });
    expect((await world.collect({ grace: 0 })).tally).toMatchObject(freed);
    for (const name of ["main-2", "main2"])
      expect(Buffer.compare(await world.download(kept, name), kept.nar)).toBe(0);
    expect(await new StoredContent(world.store()).blob(digestOf(utf8("doomed")))).toBeUndefined();
    expect((await new StoredContent(world.store()).blob(digestOf(utf8("kept")))).size).toBe(4);

    const { caches, history } = await readStats(world.store());
    expect(caches["main-2"]).toEqual({ paths: 1, narBytes: kept.nar.length });
    expect(history).toMatchObject([{ paths: 2 }]);
    await world.collect({ grace: 0 });
    expect((await readStats(world.store())).history).toMatchObject([
      { objects: (await world.keys()).length },
    ]);
  },
);

test("staged and orphaned uploads last for the grace period, and pending ones beyond it", async () => {
  const world = new MemoryDeployment();
  const orphan = makePath("orphan", "content");
  await world.add([kept]);
  await stageUpload(world.cache(), orphan.narName, streamOf(orphan.file), orphan.file.length);
  expect((await world.collect()).tally.uploads).toBe(0);
  await world.upload(doomed);
  world.queue.length = 0;
  await world.clock.sleep(DAY);
  expect((await world.collect()).tally.uploads).toBe(2);
  expect(Buffer.compare(await world.download(doomed), doomed.nar)).toBe(0);
});

test("logs, realisations and debug info go with their path, leaving only bookkeeping", async () => {
  const world = new MemoryDeployment();
  const deriver = makePath("package.drv", "").path;
  const path = makePath("package", packageTree(), { fields: { deriver } });
  await world.add([path]);
  await putLog(world.cache(), deriver, streamOf(utf8("built")));
  const key = `realisations/sha256:${"0".repeat(64)}!out.doi`;
  await putRealisation(world.cache(), {
    key,
    outPath: path.path,
    signatures: [],
    dependencies: {},
  });
  await debugInfoOf(world.cache()).put("abcd", { archive: `../${path.url}`, member: "bin/tool" });
  expect((await world.collect({ grace: 0 })).tally.attachments).toBe(0);

  await deletePath(world.cache(), path.hash);
  expect((await world.collect({ grace: 0 })).tally.attachments).toBe(3);
  expect((await world.keys()).filter((each) => !BOOKKEEPING.test(each))).toEqual([]);
});

test.for([
  [
    "a recipe that cannot be read",
    async (world) =>
      world.bucket.put(
        `caches/main/nars/${(await world.cache().paths.get(kept.hash)).status.recipe}`,
        utf8("{"),
      ),
    /damaged/,
  ],
  [
    "a chunk list that cannot be read",
    async (world) =>
      Promise.all((await world.keys("blobs/")).map((key) => world.bucket.put(key, utf8("?")))),
    /chunk list/,
  ],
  [
    "a lasting fault",
    (world) => world.production.set({ faults: [{ operation: "get", key: "^blobs/", times: 1e9 }] }),
    /fault/,
  ],
  [
    "marks that are lost",
    (world) =>
      world.production.set({ faults: [{ operation: "get", key: "^gc/marks/", times: 1e9 }] }),
    /fault/,
  ],
])("%s means no sweep, and the gate reopens", async ([, harm, reason]) => {
  const world = await withGarbage();
  await harm(world);
  const chunks = await world.keys("chunks/");
  expect((await world.collect({ grace: 0 })).error).toMatch(reason);
  expect(await world.keys("chunks/")).toEqual(chunks);
  expect((await gateOf(world.store()).read()).closed).toBe(false);
});

test("a collector that dies behind the closed gate is replaced only after its time is up", async () => {
  const world = await withGarbage();
  await startCollection(world.store(), { grace: 0 });
  await new Promise((died) => {
    const dying = world.store((call, proceed) =>
      call.operation === "delete" && call.key.startsWith("chunks/") ? new Promise(died) : proceed(),
    );
    runJob(dying, world.queue.pop());
  });
  const late = makePath("late", { own: noise(300_000, "doomed") });
  await world.add([late]);
  await world.clock.sleep(14 * MINUTE);
  await world.runCron();
  expect((await gateOf(world.store()).read()).closed).toBe(true);
  expect(await world.keys("caches/main/pending/")).toHaveLength(1);
  expect(Buffer.compare(await world.download(late), late.nar)).toBe(0);

  await world.clock.sleep(2 * MINUTE);
  await world.runCron();
  expect(await world.keys("caches/main/pending/")).toEqual([]);
  await world.collect({ grace: 0 });
  expect(Buffer.compare(await world.download(late), late.nar)).toBe(0);
});

test("a path that the queue gave up on is tried again after a collection", async () => {
  const world = new MemoryDeployment();
  await world.upload(kept);
  await buryJob(world.store(), world.queue.pop());
  expect(await countPaths(world.cache())).toMatchObject({ pending: 0, unchunked: 1 });
  await world.collect({ grace: 0 });
  expect(await countPaths(world.cache())).toMatchObject({ pending: 0, unchunked: 0 });
  expect(await world.keys("packs/")).toHaveLength(1);
});

test("a push that died before its record is not pending, and the cron drops its claim", async () => {
  const world = new MemoryDeployment();
  await world.cache().claims.put(`${kept.hash}.dead`, {
    narHash: kept.narinfo.narHash,
    file: kept.narName,
    references: [],
  });
  expect(await countPaths(world.cache())).toMatchObject({ pending: 0 });
  await world.runCron();
  expect(await world.keys("caches/main/pending/")).toHaveLength(1);
  await world.clock.sleep(16 * MINUTE);
  await world.runCron();
  expect(await world.keys("caches/main/pending/")).toEqual([]);
});

test("the cron collects once a day, and a second request waits its turn", async () => {
  const world = await withGarbage();
  const runs = () => collection(world.store()).read();
  await world.runCron();
  expect((await runs()).last).toBeUndefined();
  await world.clock.sleep(DAY);
  await world.runCron();
  expect((await runs()).last.tally).toMatchObject({ nars: 1, dirs: 1 });

  await startCollection(world.store());
  const { id } = await startCollection(world.store(), { dryRun: true });
  await expect(startCollection(world.store())).rejects.toThrow(NarthexError);
  await world.runQueue();
  expect(await runs()).toMatchObject({ last: { id } });
});

test("a run resumes across invocations, each within its budget", async () => {
  const world = await withGarbage();
  await world.add(Array.from({ length: 300 }, (_, n) => makePath(`small-${n}`, `small ${n}`)));
  await world.collect({ grace: 0 });
  const garbage = noise(32 * 20_000);
  for (let at = 0; at < garbage.length; at += 32) {
    await world.bucket.put(
      world.store().castore.chunks.keyOf(toHex(garbage.subarray(at, at + 32))),
      EMPTY,
    );
  }
  world.production.set({ subrequests: 1200 });
  const run = await world.collect({ grace: 0 }, { calls: 30, milliseconds: MINUTE });
  expect([run.error, run.tally.chunks]).toEqual([undefined, 20_000]);
  expect(run.invocations).toBeGreaterThan(20);
  expect(Buffer.compare(await world.download(kept), kept.nar)).toBe(0);
});

test("marks beyond what fits in memory come back a range of digests at a time", async () => {
  const { bucket } = new MemoryDeployment();
  const run = { id: "run", marks: { segments: 0, count: 0 } };
  const bytes = noise(8 * 600_001);
  const digests = Array.from({ length: 600_001 }, (_, n) =>
    toHex(bytes.subarray(8 * n, 8 * n + 8)),
  );
  const unmarked = digests.pop();
  const writer = new MarkWriter(bucket, run);
  for (let at = 0; at < digests.length; at += 50_000)
    await writer.add(digests.slice(at, at + 50_000));
  await writer.flush();
  expect(shardCount(run)).toBe(2);
  const shards = [await loadShard(bucket, run, 0), await loadShard(bucket, run, 1)];
  expect(digests.every((digest) => shards[shardOf(run, digest)].has(digest))).toBe(true);
  expect(shards.some((shard) => shard.has(unmarked))).toBe(false);

  await bucket.delete(["gc/marks/run/1"]);
  await expect(loadShard(bucket, run, 0)).rejects.toMatchObject({ code: "damaged" });
});
