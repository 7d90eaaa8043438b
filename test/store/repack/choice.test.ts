import { expect, test } from "vitest";
import { concat } from "../../../src/codec/bytes.ts";
import { DAY, HOUR } from "../../../src/codec/clock.ts";
import { readPathTree } from "../../../src/store/content/path-content.ts";
import { findPath } from "../../../src/store/paths/lookup.ts";
import { costOf } from "../../../src/store/queries/cost.ts";
import { deletePath } from "../../../src/store/retention/delete-on-request.ts";
import { countUse, saveUsage } from "../../../src/store/status/usage.ts";
import { noise } from "../../support/data.ts";
import { MemoryDeployment } from "../../support/memory-store.ts";
import { makePath } from "../../support/paths.ts";
import { depthsOf, expectTrue, pushInTurn, rebuild } from "./history.ts";

const ownSizeOf = async (world, path) =>
  (await costOf(world.cache(), await findPath(world.cache(), path.hash))).ownSize;

/** As the routes count it, by an isolate that then saves its counts. */
async function downloadTimes(world, times, file) {
  const cache = world.cache();
  for (let time = 0; time < times; time++) await countUse(cache, { file });
  await saveUsage(cache.store);
}

test("a version stays whole while it is downloaded, and becomes whole again under any of its names", async () => {
  const world = new MemoryDeployment();
  const paths = [1, 2, 3].map((number) => rebuild(number));
  const fileOfFirst = async () => (await findPath(world.cache(), paths[0].hash)).file.name;
  const depthsAfter = async (time) => {
    await world.clock.sleep(time).then(() => world.collect());
    return depthsOf(world, paths);
  };
  await world.add(paths);
  await downloadTimes(world, 3, await fileOfFirst());
  expect(await depthsAfter(2 * DAY)).toEqual([0, 1, 0]);
  expect((await depthsAfter(7 * DAY))[0]).toBeGreaterThan(0);

  const remembered = await fileOfFirst();
  await downloadTimes(world, 2, remembered);
  expect((await depthsAfter(HOUR))[0]).toBeGreaterThan(0);
  for (let week = 0; week < 3; week++) {
    await downloadTimes(world, 1, remembered);
    expect((await depthsAfter(7 * DAY))[0]).toBe(0);
  }
  await expectTrue(world, paths);
});

test.for([
  ["a backport", ["2.0", "1.9"], [0, 1]],
  ["a tenth release", ["2.10", "2.9"], [0, 1]],
  ["revisions, which have no order", ["1.0-9f00abc", "1.0-1a00abc"], [1, 0]],
  ["a version that ends in a revision", ["26.05.9f00abc", "26.05.1a00abc"], [1, 0]],
])("the newest is told by version, and then by time: %s", async ([, versions, depths]) => {
  const world = new MemoryDeployment();
  const paths = versions.map((version, at) => makePath(`tool-${version}`, undefined, rebuild(at)));
  await pushInTurn(world, paths);
  expect(await depthsOf(world, paths)).toEqual(depths);
});

test.for([
  ["of two releases", (branch, build) => `app-${branch}.${build}`],
  ["of one version", (branch, build) => `app-1.0-abcde${build}${branch}`],
])("two branches %s that are built in turn each lean on their own", async ([, nameOf]) => {
  const world = new MemoryDeployment();
  const programs = [1, 2].map((branch) => concat([noise(1e6, "common"), noise(1e6, branch)]));
  const paths = [1, 2, 3, 4, 5].flatMap((build) =>
    programs.map((program, branch) =>
      makePath(nameOf(branch, build), program.fill(build, build * 3e5, build * 3e5 + 8).slice()),
    ),
  );
  await pushInTurn(world, paths);
  const sizes = await Promise.all(paths.map((path) => ownSizeOf(world, path)));
  expect(sizes.filter((size) => size > 20_000)).toHaveLength(2);
  expect((await world.collect({ grace: 0 })).repacked).toMatchObject({ deltas: 0, restored: 0 });
  await expectTrue(world, paths);
});

test("one changed line in a tree of small files costs a few kB, directories included", async () => {
  const world = new MemoryDeployment();
  const files = Array.from({ length: 4000 }, (_, number) => [`file-${number}`, noise(100, number)]);
  const paths = [1, 2, 3].map((number) =>
    makePath(`tree-${number}`, new Map([...files, ["version", `${number}`]])),
  );
  await pushInTurn(world, paths);
  expect(await depthsOf(world, paths)).toEqual([2, 1, 0]);
  const expectTrees = async (some) => {
    for (const path of some) {
      const { graph } = await readPathTree(world.cache(), await findPath(world.cache(), path.hash));
      expect(graph.files().size).toBe(4001);
    }
  };
  for (const path of paths.slice(0, 2)) expect(await ownSizeOf(world, path)).toBeLessThan(5000);
  await expectTrees(paths);

  await deletePath(world.cache(), paths[2].hash);
  for (const _ of [1, 2]) await world.collect({ grace: 0 });
  expect(await depthsOf(world, paths.slice(0, 2))).toEqual([1, 0]);
  await expectTrees(paths.slice(0, 2));
});

test("builds that follow a large change do not each pay for it again", async () => {
  const world = new MemoryDeployment();
  const [before, after] = [1, 2].map((half) => concat([noise(1e6, "common"), noise(1e6, half)]));
  const builds = [1, 2, 3, 4, 5].map((build) => makePath(`app-2.${build}`, after.with(9, build)));
  await pushInTurn(world, [makePath("app-1", before), ...builds]);
  const sizes = await Promise.all(builds.map((path) => ownSizeOf(world, path)));
  expect(sizes.filter((size) => size > 20_000)).toHaveLength(1);
});
