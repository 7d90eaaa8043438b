import { expect, test } from "vitest";
import { Piles } from "../../../src/bucket/piles.ts";
import { toText, utf8 } from "../../../src/codec/bytes.ts";
import { DAY, MINUTE } from "../../../src/codec/clock.ts";
import { drain } from "../../../src/codec/streams.ts";
import { collection, startCollection } from "../../../src/store/collect/collector.ts";
import { runJob } from "../../../src/store/dispatch/dispatch.ts";
import { pathCatalog } from "../../../src/store/paths/catalog.ts";
import { findPath } from "../../../src/store/paths/lookup.ts";
import { dealShelves } from "../../../src/store/repack/deal.ts";
import { loadShelf } from "../../../src/store/repack/shelf.ts";
import { deletePath } from "../../../src/store/retention/delete-on-request.ts";
import { gateOf } from "../../../src/store/safety/gate.ts";
import { noise } from "../../support/data.ts";
import { MemoryDeployment } from "../../support/memory-store.ts";
import { makePath } from "../../support/paths.ts";
import { plant } from "../queries/plant.ts";
import { pushInTurn, rebuild } from "../repack/history.ts";

// What lets a collection take a million paths. The benchmark tries that size.

const SHORT_STEPS = { calls: 400, milliseconds: MINUTE };
const numbered = (count) => Array.from({ length: count }, (_, n) => makePath(`path-${n}`, `${n}`));

test("expiring ten times the paths, in short steps, takes about ten times the calls and no more scans", async () => {
  const cost = async (count) => {
    const world = new MemoryDeployment({ caches: { main: { retention: { max_idle: "1d" } } } });
    await plant(world, numbered(count));
    await world.clock.sleep(2 * DAY);
    const { error, tally } = await world.collect({ grace: 0 }, SHORT_STEPS);
    expect([error, tally.paths, await world.keys("caches/main/paths/")]).toEqual([
      undefined,
      count,
      [],
    ]);
    const { calls } = world.production.tally();
    const pages = calls.filter(
      ({ operation, key }) => operation === "list" && key.endsWith("/paths/"),
    );
    return { calls: calls.length, scans: pages.length / Math.ceil(count / 1000) };
  };
  const [small, large] = [await cost(400), await cost(4000)];
  expect(large.calls / small.calls).toBeLessThan(11);
  expect(large.scans).toBeLessThan(2 * small.scans);
});

test("deleting a path reads each shard of the catalog once", async () => {
  const paths = numbered(3000);
  const world = await plant(new MemoryDeployment(), paths);
  await world.collect();
  world.production.tally();
  await deletePath(world.cache(), paths[0].hash);
  const reads = world.production
    .tally()
    .calls.filter(({ operation, key }) => operation === "get" && key.includes("/catalog/"));
  expect(reads.map(({ key }) => key)).toEqual(await world.keys("caches/main/catalog/"));
});

test("however small the shelves, a family and its line's newcomer share one", async () => {
  const world = new MemoryDeployment();
  const lines = ["one", "two", "three", "four"];
  for (const line of lines) await pushInTurn(world, [rebuild(1, line), rebuild(2, line)]);
  await world.add(lines.map((line) => rebuild(3, line)));
  await drain(pathCatalog(world.cache()).scan());
  const piles = new Piles(world.bucket, "piles/", {});
  await dealShelves(world.cache(), "salt", (name) => piles.pile(name), 7);
  const shelves = await Promise.all(
    piles.labels("").map((label) => loadShelf(piles.pile(label).read())),
  );
  const sizes = shelves.flatMap(({ items }) =>
    [...Map.groupBy(items, ({ line }) => line).values()].map(({ length }) => length),
  );
  expect([shelves.length > 1, sizes]).toEqual([true, [3, 3, 3, 3]]);
});

async function withDeletedPack() {
  const world = new MemoryDeployment();
  world.production.set({ throttle: false });
  const doomed = makePath("doomed", noise(600_000));
  await world.add([doomed]);
  await world.collect({ grace: 0 });
  await deletePath(world.cache(), doomed.hash);
  await world.clock.sleep(DAY);
  return world;
}

test("the gate closes only when there is something to delete, and not while packs are listed", async () => {
  const world = await withDeletedPack();
  const gateCalls = async () => {
    world.production.tally();
    await world.collect();
    const calls = world.production
      .tally()
      .calls.map(({ operation, key }) => `${operation} ${key.replace(/[0-9a-f]{20}/, "")}`);
    return calls.filter((call) => /^put gc.gate|packs/.test(call));
  };
  expect(await gateCalls()).toEqual(["list packs/", "put gc/gate", "delete packs/", "put gc/gate"]);
  expect(await gateCalls()).toEqual(["list packs/"]);
});

test("a sweep that would outlast its time gives up, and opens the gate", async () => {
  const world = await withDeletedPack();
  await startCollection(world.store());
  const slow = async ({ key }, proceed) => {
    if (key.endsWith("/nars/") && (await gateOf(world.store()).read()).closed)
      await world.clock.sleep(11 * MINUTE);
    return proceed();
  };
  while (world.queue.length > 0) await runJob(world.store(slow), world.queue.shift());
  expect((await collection(world.store()).read()).last.error).toMatch("held ingestion back");
  expect([
    (await gateOf(world.store()).read()).closed,
    (await world.keys("packs/")).length,
  ]).toEqual([false, 1]);
});

test("a gate whose collector has died lapses by itself, and the waiting job comes again", async () => {
  const world = new MemoryDeployment();
  await gateOf(world.store()).close();
  await world.upload(makePath("late", "late"));
  await runJob(world.store(), world.queue.shift());
  await world.clock.sleep(15 * MINUTE);
  await world.runQueue();
  expect(await world.keys("caches/main/pending/")).toEqual([]);
});

test.for([
  ["tidy", "2:5"],
  ["mark", `caches/main/nars/${"0".repeat(52)}.nar`],
])(
  "a run that the first release left in the phase %s begins that cache again",
  async ([phase, after]) => {
    const world = new MemoryDeployment();
    const path = makePath("kept", noise(600_000));
    await world.addLoose([path]);
    await world.clock.sleep(2 * DAY);
    const { piles, ...run } = await startCollection(world.store());
    const current = { ...run, phase, cursor: { cache: "main", after } };
    await world.bucket.put(
      "tasks/collect",
      Buffer.from(JSON.stringify({ version: 1, current, failures: 0 })),
    );
    await world.runQueue();
    expect((await collection(world.store()).read()).last.tally).toMatchObject({
      nars: 0,
      chunks: 0,
    });
    expect(Buffer.compare(await world.download(path), path.nar)).toBe(0);
  },
);

test("an upload or a log that is written again before the purge stays", async () => {
  const world = new MemoryDeployment();
  const path = makePath("path", "path");
  const keys = [`caches/main/uploads/${path.narName}/first`, `caches/main/logs/${path.path}.drv`];
  const write = () => Promise.all(keys.map((key) => world.bucket.put(key, path.file)));
  await write();
  await world.clock.sleep(40 * DAY);
  await startCollection(world.store());
  const rewrite = async ({ key }, proceed) => {
    if (key.endsWith("/notices")) await write();
    return proceed();
  };
  while (world.queue.length > 0) await runJob(world.store(rewrite), world.queue.shift());
  expect(await world.keys("caches/main/")).toEqual(expect.arrayContaining(keys));
});

test.for(["0.3:12", "2.9:", "2.5:caches/main/debuginfo/x", "aStageOfAnotherRelease:7"])(
  "a collection that another release left at %s starts that cache again",
  async (after) => {
    const world = new MemoryDeployment();
    const [kept, doomed] = ["kept", "doomed"].map((name) => makePath(name, noise(600_000, name)));
    await world.add([kept, doomed]);
    await deletePath(world.cache(), doomed.hash);
    await world.clock.sleep(DAY);
    const { id } = await startCollection(world.store(), { grace: 0 });
    const task = JSON.parse(toText(await (await world.bucket.get("tasks/collect")).bytes()));
    // Its census is half taken, and these leftovers rest on that.
    const key = `caches/main/nars/${(await findPath(world.cache(), kept.hash)).status.recipe}`;
    const piles = new Piles(world.bucket, `gc/marks/${id}/piles/`, task.current.piles);
    await piles.pile("tidy/main/leftovers").add({ key, size: 1, unless: [] });
    await piles.save();
    task.current.cursor = { cache: "main", after };
    await world.bucket.put("tasks/collect", utf8(JSON.stringify(task)));

    await world.runQueue();
    expect((await collection(world.store()).read()).last).toMatchObject({ id, tally: { nars: 1 } });
    expect(await world.download(kept)).toEqual(kept.nar);
  },
);
