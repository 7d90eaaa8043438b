import { expect, test } from "vitest";
import { sumOf } from "../../../src/codec/quantities.ts";
import { findPath } from "../../../src/store/paths/lookup.ts";
import { costOf } from "../../../src/store/queries/cost.ts";
import { contentsOf } from "../../../src/store/status/contents.ts";
import { measuredIn, readStats } from "../../../src/store/status/sizes.ts";
import { noise } from "../../support/data.ts";
import { MemoryDeployment } from "../../support/memory-store.ts";
import { makePath, packageTree } from "../../support/paths.ts";
import { bucketHolds, expectTrue, rebuild } from "../repack/history.ts";

const CONTENTS = {
  "small NARs": () =>
    [1, 2, 3].map((number) => makePath(`small-${number}`, noise(200_000, number))),
  "tiny NARs": () => [1, 2, 3].map((number) => makePath(`tiny-${number}`, `${number}`)),
  "trees of small files": () => [makePath("package", packageTree())],
  "versions of a program": () => [1, 2, 3].map((number) => rebuild(number)),
};

/** All that stands in the place of a plain cache's NAR files. */
async function contentBytes(world) {
  const prefixes = ["caches/main/nars/", "packs/", "index/v2/"];
  return sumOf(await Promise.all(prefixes.map((prefix) => world.size(prefix))), Number);
}

test.for(Object.keys(CONTENTS))(
  "every size that is reported of %s is that of real objects",
  async (kind) => {
    const world = new MemoryDeployment();
    const paths = CONTENTS[kind]();
    const recordOf = ({ hash }) => findPath(world.cache(), hash);
    await world.add(paths);
    expect((await contentsOf(world.cache(), undefined)).storedBytes).toBe(
      await contentBytes(world),
    );
    const plainBytes = sumOf(await Promise.all(paths.map(recordOf)), ({ file }) => file.size);

    for (const _ of [1, 2]) await world.collect({ grace: 0 });
    const stats = await readStats(world.store());
    const measured = measuredIn(stats, world.cache());
    const expected = { storedBytes: await contentBytes(world), plainBytes };
    expect(measured.totals).toMatchObject(expected);
    expect(await contentsOf(world.cache(), measured)).toMatchObject(expected);

    // The run went on to write its figures, and to note that it had ended.
    const unmeasured = (await world.size("gc/stats")) + (await world.size("tasks/"));
    expect(Math.abs(stats.history.at(-1).storedBytes - (await world.size()))).toBeLessThan(
      unmeasured,
    );

    for (const path of paths) {
      const record = await recordOf(path);
      const { pack } = await world.recipeOf(path);
      const recipeBytes = await world.size(`caches/main/nars/${record.status.recipe}`);
      const packBytes = pack ? await world.size(`packs/${pack}`) : 0;
      expect((await costOf(world.cache(), record)).ownSize).toBe(recipeBytes + packBytes);
    }
    await expectTrue(world, paths);
  },
);

test("a small NAR lies in its recipe as it is", async () => {
  const world = new MemoryDeployment();
  await world.add([makePath("small", noise(200_000))]);
  expect(await bucketHolds(world, noise(200_000).subarray(1000, 2000))).toBe(true);
  expect(await world.size("caches/main/nars/")).toBeLessThan(202_000);
});

test("a large file that a NAR has twice is stored once, and read with one more call", async () => {
  const world = new MemoryDeployment();
  const [program, between] = [noise(2_000_000, "program"), noise(1_500_000, "between")];
  const path = makePath("twice", { a: program, b: between, c: program });
  await world.add([path]);
  expect(await world.size("packs/")).toBeLessThan(3_510_000);
  world.production.tally();
  await world.download(path);
  expect(world.production.tally().calls.filter(({ key }) => /^packs/.test(key))).toHaveLength(2);
  await expectTrue(world, [path]);
});
