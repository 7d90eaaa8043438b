import { expect, test } from "vitest";
import { concat, utf8 } from "../../../src/codec/bytes.ts";
import { DAY, HOUR } from "../../../src/codec/clock.ts";
import { decompress } from "../../../src/codec/compression/decompress.ts";
import { collect, streamOf } from "../../../src/codec/streams.ts";
import { hashOf } from "../../../src/nix/hash.ts";
import { fileHashOf, makeNarName } from "../../../src/nix/nar-name.ts";
import { openCache } from "../../../src/store/cache.ts";
import { startCollection } from "../../../src/store/collect/collector.ts";
import { runJob } from "../../../src/store/dispatch/dispatch.ts";
import { putAlias } from "../../../src/store/nars/aliases.ts";
import { SERVING_ENCODER } from "../../../src/store/nars/read-file.ts";
import { openNarFile } from "../../../src/store/nars/serving.ts";
import { findPath } from "../../../src/store/paths/lookup.ts";
import { followRecipe } from "../../../src/store/repair/spread.ts";
import { startVerification } from "../../../src/store/repair/verify.ts";
import { deletePath } from "../../../src/store/retention/delete-on-request.ts";
import { pinPath } from "../../../src/store/retention/path-pins.ts";
import { countPaths } from "../../../src/store/status/counts.ts";
import { contentBytesOf, readStats } from "../../../src/store/status/sizes.ts";
import { noise, prose } from "../../support/data.ts";
import { BOOKKEEPING, MemoryDeployment } from "../../support/memory-store.ts";
import { makePath } from "../../support/paths.ts";
import { bucketHolds, depthsOf, expectTrue, pushInTurn, rebuild } from "./history.ts";

const VERSIONS = [1, 2, 3, 4, 5].map((number) => rebuild(number));
const [first, second, third] = VERSIONS;

const nameOf = async (world, path) => (await findPath(world.cache(), path.hash)).file.name;

test.for(["after each", "after all"])(
  "five rebuilds, collected %s, take little more than one",
  async (when) => {
    const world = new MemoryDeployment();
    if (when === "after each") await pushInTurn(world, VERSIONS);
    else for (const path of VERSIONS) await world.clock.sleep(1).then(() => world.add([path]));
    await world.collect({ grace: 0 }, { calls: 1, milliseconds: 1e9 });
    await world.collect({ grace: 0 });
    const depths = await depthsOf(world, VERSIONS);
    expect([depths.at(-1), depths.toSorted()]).toEqual([0, [0, 1, 2, 2, 2]]);
    expect(await world.size()).toBeLessThan(1_600_000);
    await expectTrue(world, VERSIONS);

    world.production.tally();
    expect(Object.values((await world.collect({ grace: 0 })).repacked)).toEqual([0, 0, 0, 0, 0]);
    expect(
      world.production.tally().calls.filter(({ key }) => /nars\/.|packs\/./.test(key)),
    ).toEqual([]);
  },
);

test("an old pack stays for a grace period, and serves its URL exactly until then", async () => {
  const world = new MemoryDeployment();
  await world.add([first]);
  const oldName = await nameOf(world, first);
  await world.clock.sleep(HOUR).then(() => world.add([second]));
  expect((await world.collect()).repacked.deltas).toBe(0);

  await world.clock.sleep(DAY);
  expect((await world.collect()).repacked.deltas).toBe(1);
  expect(await nameOf(world, first)).not.toBe(oldName);
  const { history } = await readStats(world.store());
  expect(history.at(-1).awaitingDeletionBytes).toBeGreaterThan(1_500_000);
  expect(contentBytesOf(history.at(-1))).toBeLessThan(1_600_000);
  await world.clock.sleep(HOUR).then(() => world.collect());
  const exact = await openNarFile(world.cache(), oldName);
  expect(hashOf(await collect(exact.read(), exact.size))).toEqual(fileHashOf(oldName));

  await world.clock.sleep(DAY);
  expect((await world.collect()).tally.packs).toBe(1);
  const anew = await openNarFile(world.cache(), oldName);
  expect(anew.exact).toBe(false);
  expect(Buffer.compare(await collect(decompress("zstd", anew.read()), 2e6), first.nar)).toBe(0);
});

test("a delta's URL does not change when its keyframe is encoded again", async () => {
  const world = new MemoryDeployment();
  await pushInTurn(world, VERSIONS.slice(0, 3));
  const names = () => Promise.all([first, second].map((path) => nameOf(world, path)));
  const before = await names();
  await pushInTurn(world, VERSIONS.slice(3));
  expect(await names()).toEqual(before);
});

test("the version before the newest passes on unchanged frames, and is true at every step of its base's repack", async () => {
  const world = new MemoryDeployment();
  const paths = [1, 2, 3].map((number) =>
    makePath(`app-${number}`, {
      kept: prose(1_500_000),
      changed: concat([noise(300_000).with(9, number), prose(100_000)]),
    }),
  );
  await pushInTurn(world, paths.slice(0, 2));
  expect((await world.recipeOf(paths[0])).baseFile).toBe(await nameOf(world, paths[1]));
  await expectTrue(world, paths.slice(0, 2));
  const passing = await nameOf(world, paths[0]);

  await world.clock.sleep(DAY);
  await world.add([paths[2]]);
  await world.clock.sleep(1);
  await startCollection(world.store(), { grace: 0 });
  const exactness = new Set();
  while (world.queue.length > 0) {
    await runJob(world.store(), world.queue.shift(), { calls: 1, milliseconds: 1e9 });
    const file = await openNarFile(world.cache(), passing);
    const bytes = await collect(file.read(), 2e6);
    if (file.exact) expect(hashOf(bytes)).toEqual(fileHashOf(passing));
    expect(
      Buffer.compare(await collect(decompress("zstd", streamOf(bytes)), 2e6), paths[0].nar),
    ).toBe(0);
    exactness.add(file.exact);
  }
  expect([...exactness]).toEqual([true, false]);
  await expectTrue(world, paths);
});

test("after the encoder changes, a delta is served anew and whole, until collection renames it", async () => {
  const world = new MemoryDeployment();
  await pushInTurn(world, [first, second]);
  const { recipe } = (await findPath(world.cache(), first.hash)).status;
  const earlier = makeNarName(hashOf(utf8("what the earlier encoder made")), "zstd");
  const setEncoder = (encoder) =>
    world.cache().nars.update(recipe, (stored) => {
      const pieces = stored.storage.pieces.map((piece) => ({
        ...piece,
        served: { size: 1000, crc32: 0 },
      }));
      return { ...stored, storage: { ...stored.storage, pieces, encoder, file: earlier } };
    });
  const stored = await setEncoder("an earlier one");
  await putAlias(
    world.cache(),
    { name: earlier, compression: "zstd" },
    { name: recipe, recipe: stored.value },
  );
  await followRecipe(world.cache(), first.hash, recipe);
  expect(await openNarFile(world.cache(), earlier)).toMatchObject({
    exact: false,
    read: expect.anything(),
  });
  expect((await openNarFile(world.cache(), earlier)).size).toBeUndefined();
  expect(Buffer.compare(await world.download(first), first.nar)).toBe(0);

  // One that changed under the same name is caught at its first frame.
  await setEncoder(SERVING_ENCODER);
  await expect(world.download(first)).rejects.toThrow("no longer reproduces");

  await setEncoder("an earlier one");
  await world.collect();
  await expectTrue(world, [first]);
  expect((await openNarFile(world.cache(), earlier)).exact).toBe(false);
});

test("a pinned closure is whole, and so is everything once deltas are off", async () => {
  const world = new MemoryDeployment();
  const system = makePath("system", "small", { references: [first] });
  await pushInTurn(world, [first, system, second, third]);
  expect(await depthsOf(world, [first, second, third])).toEqual([2, 1, 0]);
  await pinPath(world.cache(), "release", system.hash);
  await world.collect();
  expect(await depthsOf(world, [first, second, third])).toEqual([0, 1, 0]);

  world.configure({ collection: { deltas: false } });
  await world.collect({ grace: 0 });
  expect(await depthsOf(world, [first, second, third])).toEqual([0, 0, 0]);
  await expectTrue(world, [first, second, third]);
});

test("an old NAR that is pushed again as the newest becomes whole", async () => {
  const world = new MemoryDeployment();
  const revert = makePath("app-3", undefined, { nar: first.nar });
  await pushInTurn(world, [first, second, revert]);
  expect(await depthsOf(world, [first, second, revert])).toEqual([0, 1, 0]);
  await expectTrue(world, [first, second, revert]);
});

test("relatives are found by content and kept apart by machine, and a failed attempt is not repeated", async () => {
  const world = new MemoryDeployment();
  const paths = [
    ...[rebuild(1, "old-name", { seed: "a" }), rebuild(2, "new-name", { seed: "a" })],
    ...[
      rebuild(1, "tool", { machine: 62 }),
      rebuild(2, "tool", { machine: 183 }),
      rebuild(3, "tool", { machine: 62 }),
    ],
    ...[rebuild(1, "data", { seed: "b" }), rebuild(2, "data", { seed: "c" })],
  ];
  await pushInTurn(world, paths);
  expect(await depthsOf(world, paths)).toEqual([1, 0, 1, 0, 0, 0, 0]);
  await world.collect({ grace: 0 });
  world.production.tally();
  await world.collect({ grace: 0 });
  expect(world.production.tally().calls.filter(({ key }) => /^packs\/./.test(key))).toEqual([]);
});

test.for([0, 1, 2])(
  "the bytes of deleted version %i leave within two collections, and the others stay",
  async (doomed) => {
    const world = new MemoryDeployment();
    const secret = noise(64, "secret");
    const paths = [0, 1, 2].map((number) => {
      const program = noise(1_500_000, "program").fill(number, 0, 10);
      if (number === doomed) program.set(secret, 700_000);
      return makePath(`app-${number}`, program);
    });
    await pushInTurn(world, paths);
    expect([await depthsOf(world, paths), await bucketHolds(world, secret)]).toEqual([
      [2, 1, 0],
      true,
    ]);
    const name = await nameOf(world, paths[doomed]);
    await deletePath(world.cache(), paths[doomed].hash);
    expect(await openNarFile(world.cache(), name)).toBeUndefined();

    for (let day = 0; day < 2; day++) {
      await expectTrue(world, paths.toSpliced(doomed, 1));
      await world.clock.sleep(DAY).then(() => world.collect());
    }
    expect(await bucketHolds(world, secret)).toBe(false);
    expect(await depthsOf(world, paths.toSpliced(doomed, 1))).toEqual([1, 0]);
    await expectTrue(world, paths.toSpliced(doomed, 1));
  },
);

test("an expired keyframe stays for its leaves, unserved, and goes after them", async () => {
  const world = new MemoryDeployment({ caches: { main: { retention: { max_idle: "10d" } } } });
  const paths = VERSIONS.slice(0, 4);
  await pushInTurn(world, paths);
  const name = await nameOf(world, second);
  await world.clock.sleep(9.5 * DAY);
  expect(await world.collect({ grace: 0 })).toMatchObject({
    tally: { paths: 2 },
    repacked: { deltas: 0 },
  });
  expect(await depthsOf(world, paths.slice(2))).toEqual([2, 0]);
  expect(await openNarFile(world.cache(), name)).toBeUndefined();
  await expectTrue(world, paths.slice(2));

  await world.clock.sleep(20 * DAY);
  for (let run = 0; run < 2; run++) await world.collect({ grace: 0 });
  expect((await world.keys()).filter((key) => !BOOKKEEPING.test(key))).toEqual([]);
});

test.for([7, 3])(
  "a lost base withdraws what needs it, and one push at zstd level %i heals them all",
  async (level) => {
    const world = new MemoryDeployment();
    const other = rebuild(1, "other");
    await pushInTurn(world, [other, first, second, third]);
    await world.collect({ grace: 0 });
    await world.bucket.delete([`packs/${(await world.recipeOf(third)).pack}`]);
    await expect(world.download(first)).rejects.toMatchObject({ code: "damaged" });
    await world.runQueue();
    expect(await world.offered([other, first, second, third])).toEqual(["other-1"]);
    await world.collect({ grace: 0 });

    world.configure({ zstd_level: level });
    await world.add([third]);
    await expectTrue(world, [first, second, third]);
    expect(await countPaths(world.cache())).toMatchObject({ damaged: 0 });
  },
);

test("a delta that does not need a base's corrupt piece stays served", async () => {
  const world = new MemoryDeployment();
  const kept = noise(1_500_000, "kept");
  const [old, newer] = [
    makePath("app-1", { kept }),
    makePath("app-2", { added: noise(600_000, "added"), kept }),
  ];
  await pushInTurn(world, [old, newer]);
  const key = `packs/${(await world.recipeOf(newer)).pack}`;
  await world.bucket.put(
    key,
    (await (await world.bucket.get(key)).bytes()).fill(0, 100_000, 100_010),
  );
  await expect(world.download(newer)).rejects.toMatchObject({ code: "damaged" });
  await world.runQueue();
  expect(await world.offered([old, newer])).toEqual(["app-1"]);
  await expectTrue(world, [old]);
});

test("format 1 is packed under the same URLs, and its chunks go a grace period later", async () => {
  const world = new MemoryDeployment();
  await world.addLoose([first]);
  await world.clock.sleep(1).then(() => world.addLoose([second]));
  const name = await nameOf(world, second);
  await world.clock.sleep(2 * DAY);
  expect((await world.collect()).repacked).toMatchObject({ packed: 2, deltas: 1 });
  expect(await nameOf(world, second)).toBe(name);
  expect(await world.size("chunks/")).toBeGreaterThan(3_000_000);
  await world.clock.sleep(DAY).then(() => world.collect());
  expect(await world.size("chunks/")).toBe(0);
  await expectTrue(world, [first, second]);
});

test("a download that two collections overtake is told to try again, and damages nothing", async () => {
  const world = new MemoryDeployment();
  await pushInTurn(world, VERSIONS.slice(0, 3));
  await world.clock.sleep(DAY).then(() => world.add([VERSIONS[3]]));
  let overtaking = null;
  const slow = world.store(async ({ key }, proceed) => {
    if (key.startsWith("packs/")) {
      overtaking ??= world.collect({ grace: 0 }).then(() => world.collect({ grace: 0 }));
      await overtaking;
    }
    return proceed();
  });
  const file = await openNarFile(openCache(slow, "main"), await nameOf(world, first));
  await expect(collect(file.read(), file.size)).rejects.toThrow("has just been repacked");
  await world.runQueue();
  await expectTrue(world, VERSIONS.slice(0, 4));
});

test("a deleted recipe goes even if its NAR comes back under another key", async () => {
  const world = new MemoryDeployment();
  const [old, newer] = [1, 2].map((number) =>
    makePath(`app-${number}`, prose(1_500_000).fill(number, 0, 10)),
  );
  await pushInTurn(world, [old, newer]);
  await deletePath(world.cache(), old.hash);
  // The key also differs when format 1 wrote the first recipe.
  world.configure({ zstd_level: 1 });
  await world.add([old]);
  await deletePath(world.cache(), newer.hash);
  for (let run = 0; run < 2; run++) await world.collect({ grace: 0 });
  expect(await world.keys("packs/")).toEqual([`packs/${(await world.recipeOf(old)).pack}`]);
  await expectTrue(world, [old]);
});

test("a delta that is newer than its base is true once that base has been repacked", async () => {
  const world = new MemoryDeployment();
  const trees = [1, 2, 3].map((number) => ({
    kept: prose(1_500_000, "kept"),
    changed: prose(400_000, "changed").fill(number, 0, 10),
  }));
  const [one, two, three] = trees.map((tree, index) => makePath(`app-${index + 1}`, tree));
  await pushInTurn(world, [one, two]);
  const reverted = makePath("app-2.1", trees[0]);
  for (const path of [reverted, three]) await world.clock.sleep(1).then(() => world.add([path]));
  await world.collect({ grace: 0 });
  await expectTrue(world, [one, two, reverted, three]);
});

test("a path that is damaged for a lost alias is offered again only with that alias", async () => {
  const world = new MemoryDeployment({ caches: { main: { compression: "none" } } });
  await pushInTurn(world, [first]);
  await world.bucket.delete([world.cache().nars.prefix + (await nameOf(world, first))]);
  await startVerification(world.store(), false);
  await world.runQueue();
  expect(await world.offered([first])).toEqual([]);
  await world.collect({ grace: 0 });
  await expectTrue(world, [first]);
});
