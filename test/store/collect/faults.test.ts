import { expect, test } from "vitest";
import { utf8 } from "../../../src/codec/bytes.ts";
import { DAY, HOUR } from "../../../src/codec/clock.ts";
import { collection } from "../../../src/store/collect/collector.ts";
import { collectionTrouble } from "../../../src/store/collect/schedule.ts";
import { searchPaths } from "../../../src/store/queries/search.ts";
import { deletePath } from "../../../src/store/retention/delete-on-request.ts";
import { pinPath } from "../../../src/store/retention/path-pins.ts";
import { countPaths } from "../../../src/store/status/counts.ts";
import { noise } from "../../support/data.ts";
import { BOOKKEEPING, MemoryDeployment } from "../../support/memory-store.ts";
import { makePath } from "../../support/paths.ts";

const PATHS = ["victim", "bystander", "doomed"].map((name) => makePath(name, noise(600_000, name)));
const [victim, bystander, doomed] = PATHS;

const spoil = (world, key) => world.bucket.put(key, utf8("{ not JSON"));
const troubleOf = async (world) =>
  collectionTrouble(world.store(), world, await collection(world.store()).read());

test.for(["before", "after"])(
  "a record that is spoilt %s the catalog knows it harms only itself",
  async (when) => {
    const world = new MemoryDeployment();
    await world.add(PATHS);
    if (when === "after") await world.collect();
    await spoil(world, `caches/main/paths/${victim.hash}`);

    expect((await searchPaths(world.cache(), { text: "", limit: 10 })).found).toHaveLength(2);
    expect(await deletePath(world.cache(), doomed.hash)).toEqual([doomed.path]);
    expect((await world.collect({ grace: 0 })).error).toBeUndefined();
    expect(await countPaths(world.cache())).toMatchObject({ damaged: 1 });
    expect(await deletePath(world.cache(), victim.hash)).toHaveLength(1);
    await world.collect({ grace: 0 });
    expect(await countPaths(world.cache())).toMatchObject({ damaged: 0 });
    expect(await world.keys("packs/")).toHaveLength(1);
    expect(Buffer.compare(await world.download(bystander), bystander.nar)).toBe(0);
  },
);

test.for([
  "tasks/collect",
  "gc/gate",
  "caches/main/state/notices",
  `caches/main/pending/${victim.hash}.x`,
  "holds/pins/x",
])("pushes, deletion and collection outlast an unreadable %s", async (key) => {
  const world = new MemoryDeployment();
  await spoil(world, key);
  await world.add(PATHS);
  await deletePath(world.cache(), doomed.hash);
  await world.collect({ grace: 0 });
  expect(await world.keys("packs/")).toHaveLength(2);
});

test("an unreadable pin stops expiry in its own cache alone, and is reported until it is set again", async () => {
  const retention = { max_idle: "1d" };
  const world = new MemoryDeployment({ caches: { main: { retention }, other: { retention } } });
  for (const name of ["main", "other"]) await world.add([victim], name);
  await spoil(world, "caches/main/pins/release");
  await world.clock.sleep(2 * DAY);
  expect((await world.collect({ grace: 0 })).error).toMatch(/main.*"release"/);
  expect([await world.offered(PATHS), await world.offered(PATHS, "other")]).toEqual([
    ["victim"],
    [],
  ]);
  await world.collect({ dryRun: true });
  expect(await troubleOf(world)).toBe("failed");

  await pinPath(world.cache(), "release", victim.hash);
  await world.collect({ grace: 0 });
  expect([await troubleOf(world), await world.offered(PATHS)]).toEqual([undefined, ["victim"]]);
});

test("dry runs neither postpone the scheduled collection, nor hide that it is overdue", async () => {
  const world = new MemoryDeployment();
  await world.clock.sleep(2 * DAY + 2 * HOUR);
  await world.collect({ dryRun: true });
  expect(await troubleOf(world)).toBe("overdue");
  await world.runCron();
  expect((await collection(world.store()).read()).last.dryRun).toBe(false);
  expect(await troubleOf(world)).toBeUndefined();
});

test.for([5, 120])(
  "a pinned closure outlasts the record of its top, which has %i references",
  async (count) => {
    const world = new MemoryDeployment({ caches: { main: { retention: { max_idle: "1d" } } } });
    const references = Array.from({ length: count }, (_, n) => makePath(`part-${n}`, `${n}`));
    const system = makePath("system", "system", { references });
    await world.add([...references, system]);
    await pinPath(world.cache(), "release", system.hash);
    await world.collect();
    await spoil(world, `caches/main/paths/${system.hash}`);
    await world.clock.sleep(5 * DAY);
    const { error = "" } = await world.collect({ grace: 0 });
    expect([(await world.offered(references)).length, error.includes(system.hash)]).toEqual([
      count,
      count > 100,
    ]);
  },
);

test.for([100, 600_000])(
  "unreadable recipes and aliases of %i bytes go with their path",
  async (size) => {
    const world = new MemoryDeployment();
    const path = makePath("path", noise(size));
    await world.add([path]);
    await world.collect({ grace: 0 });
    for (const key of await world.keys("caches/main/nars/")) await spoil(world, key);
    await deletePath(world.cache(), path.hash);
    expect((await world.collect({ grace: 0 })).error).toBeUndefined();
    expect((await world.keys()).filter((key) => !BOOKKEEPING.test(key))).toEqual([]);
  },
);

test("stray keys in a cache's folders stop nothing", async () => {
  const world = new MemoryDeployment({ caches: { main: { retention: { max_idle: "30d" } } } });
  await world.add(PATHS);
  for (const folder of [
    "paths",
    "nars",
    "pending",
    "uploads",
    "logs",
    "realised",
    "debuginfo",
    "reports/damaged",
  ])
    for (const name of ["", "x.bak"]) await spoil(world, `caches/main/${folder}/${name}`);
  expect((await searchPaths(world.cache(), { text: "", limit: 10 })).found).toHaveLength(3);
  await deletePath(world.cache(), doomed.hash);
  expect((await world.collect({ grace: 0 })).error).toBeUndefined();
  expect(await world.keys("packs/")).toHaveLength(2);
});

test("a run ends even if its last phases cannot", async () => {
  const world = new MemoryDeployment();
  await world.bucket.put(`caches/main/pending/${victim.hash}.x`, utf8('{"version":99}'));
  expect(await world.collect()).toMatchObject({
    phase: "done",
    error: expect.stringMatching("later Narthex"),
  });
});
