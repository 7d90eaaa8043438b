import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { DAY, dateOf, HOUR } from "../../../src/codec/clock.ts";
import { encodeJson } from "../../../src/codec/json.ts";
import { openNarFile } from "../../../src/store/nars/serving.ts";
import { findPath, recordUse } from "../../../src/store/paths/lookup.ts";
import { deletePath } from "../../../src/store/retention/delete-on-request.ts";
import { pinPath } from "../../../src/store/retention/path-pins.ts";
import { pathPins } from "../../../src/store/retention/pin.ts";
import { countUse } from "../../../src/store/status/usage.ts";
import { noise } from "../../support/data.ts";
import { MemoryDeployment } from "../../support/memory-store.ts";
import { makePath } from "../../support/paths.ts";

const sized = (name, references) => makePath(name, noise(10_000, name), { references });
const libc = sized("libc");
const library = sized("library", [libc]);
const program = sized("program", [library]);
const other = sized("other");
const ALL = [libc, library, program, other];

async function deployment(retention) {
  const world = new MemoryDeployment({ caches: { main: { retention } } });
  await world.add(ALL);
  return world;
}

async function use(world, path) {
  await recordUse(world.cache(), await findPath(world.cache(), path.hash));
}

async function collectAfter(world, time, options) {
  await world.clock.sleep(time);
  return world.collect(options);
}

test("without retention nothing expires, and use is not recorded", async () => {
  const world = await deployment(undefined);
  await collectAfter(world, 1000 * DAY, { grace: 0 });
  world.production.tally();
  await use(world, program);
  expect(world.production.tally().writes).toBe(0);
  expect(await world.offered(ALL)).toHaveLength(4);
});

test("idle paths expire in two steps a grace period apart, and a used one keeps its closure", async () => {
  const world = await deployment({ max_idle: "30d" });
  await world.clock.sleep(20 * DAY);
  await use(world, library);

  expect((await collectAfter(world, 11 * DAY)).tally).toMatchObject({ expiring: 2, paths: 0 });
  expect((await collectAfter(world, 23 * HOUR)).tally).toMatchObject({ expiring: 0, paths: 0 });
  expect(await world.offered(ALL)).toHaveLength(4);
  expect((await collectAfter(world, 2 * HOUR)).tally).toMatchObject({ paths: 2, nars: 0 });
  expect((await collectAfter(world, DAY)).tally).toMatchObject({ paths: 0, nars: 4 });
  expect(await world.offered(ALL)).toEqual(["libc", "library"]);
});

test("between the steps, a use or a newer referrer revives a path and its closure", async () => {
  const world = await deployment({ max_idle: "30d" });
  await collectAfter(world, 31 * DAY);
  await use(world, other);
  await world.add([sized("newer", [library])]);
  await collectAfter(world, 2 * DAY);
  expect(await world.offered(ALL)).toEqual(["libc", "library", "other"]);
});

test("use costs at most one write a day", async () => {
  const world = await deployment({ max_idle: "30d" });
  world.production.tally();
  for (let hour = 0; hour < 71; hour++) await world.clock.sleep(HOUR).then(() => use(world, other));
  expect(world.production.tally().writes).toBe(2);
});

test("a size budget keeps the most recently used whole closures that fit", async () => {
  const world = await deployment({ max_size: "25kB" });
  for (const path of [other, library, program])
    await world.clock.sleep(2 * DAY).then(() => use(world, path));
  await world.collect({ grace: 0 });
  expect(await world.offered(ALL)).toEqual(["libc", "library"]);
});

test("a pin keeps a closure until it expires, and remembers its earlier targets", async () => {
  const world = await deployment({ max_idle: "1d" });
  await pinPath(world.cache(), "release", other.hash);
  await pinPath(world.cache(), "release", library.hash, world.clock.now() + 10 * DAY);
  expect(await pathPins(world.cache()).get("release")).toMatchObject({
    target: library.path,
    history: [{ target: other.path }],
  });
  await collectAfter(world, 9 * DAY, { grace: 0 });
  expect(await world.offered(ALL)).toEqual(["libc", "library"]);
  await collectAfter(world, 2 * DAY, { grace: 0 });
  expect(await world.offered(ALL)).toEqual([]);
  await expect(pinPath(world.cache(), "late", libc.hash)).rejects.toMatchObject({
    code: "not-found",
  });
});

test("a dry run reports what a real one then removes, and changes nothing", async () => {
  const world = await deployment({ max_idle: "1d" });
  await world.clock.sleep(2 * DAY);
  await use(world, libc);
  const stored = async () =>
    (await world.keys()).filter((key) => !/^(tasks|gc)\/|catalog\//.test(key));
  const before = await stored();
  const dry = await world.collect({ dryRun: true, grace: 0 });
  expect(await stored()).toEqual(before);
  expect(await world.offered(ALL)).toHaveLength(4);
  const real = await world.collect({ grace: 0 });
  expect(real.tally).toMatchObject({ paths: 3, nars: 3, uploads: 4 });
  expect([dry.tally, dry.sample.sort()]).toEqual([real.tally, real.sample.sort()]);
});

test("delete refuses while a path refers to it or pins it, unless told to take referrers", async () => {
  const world = await deployment(undefined);
  const remove = (path, options) => deletePath(world.cache(), path.hash, options);
  await expect(remove(libc)).rejects.toThrow(`${library.path} refers to this path`);
  await pinPath(world.cache(), "keep", program.hash);
  await expect(remove(libc, { referrers: true })).rejects.toThrow(
    `${program.path} is pinned as "keep"`,
  );
  expect(await world.offered(ALL)).toHaveLength(4);

  await pathPins(world.cache()).delete(["keep"]);
  expect(await remove(library, { referrers: true })).toEqual([program.path, library.path]);
  expect(await world.offered(ALL)).toEqual(["libc", "other"]);
  await expect(remove(library)).rejects.toMatchObject({ code: "not-found" });
});

test("deleting one of two paths with the same NAR leaves the other whole", async () => {
  const world = await deployment(undefined);
  const twin = makePath("twin", undefined, { nar: other.nar });
  await world.add([twin]);
  await deletePath(world.cache(), other.hash);
  await world.collect({ grace: 0 });
  expect(await world.download(twin)).toEqual(other.nar);
});

test("a marked path is revived by a use, however lately its last one was recorded", async () => {
  const world = await deployment({ max_size: "1kB" });
  await collectAfter(world, HOUR);
  await world.clock.sleep(HOUR);
  await use(world, other);
  expect((await findPath(world.cache(), other.hash)).expiring).toBeUndefined();
});

test("two deletions of one closure at once remove it between them", async () => {
  const world = await deployment(undefined);
  const removed = await Promise.all(
    [1, 2].map(() => deletePath(world.cache(), libc.hash, { referrers: true })),
  );
  expect([removed.flat().length, await world.offered(ALL)]).toEqual([3, ["other"]]);
});

test("a deletion also ends the URL of a later push", async () => {
  const world = await deployment(undefined);
  const again = makePath("other", undefined, {
    nar: other.nar,
    compression: "gzip",
    encode: gzipSync,
  });
  await world.add([again]);
  await deletePath(world.cache(), other.hash);
  expect(await openNarFile(world.cache(), again.narName)).toBeUndefined();
});

test.for([
  ["switched on", undefined],
  ["shortened", { max_idle: "300d" }],
])("a path that was used before max_idle was %s gets all of it", async ([, retention]) => {
  const world = new MemoryDeployment({ caches: { main: { retention } } });
  const path = makePath("used", "used");
  await world.add([path]);
  await world.clock.sleep(20 * DAY);
  const cache = world.cache();
  await recordUse(cache, await findPath(cache, path.hash));
  await countUse(cache, { hits: 1 });

  world.configure({ caches: { main: { retention: { max_idle: "7d" } } } });
  await world.clock.sleep(6 * DAY);
  expect((await world.collect()).tally).toMatchObject({ expiring: 0 });
  await world.clock.sleep(2 * DAY);
  expect((await world.collect()).tally).toMatchObject({ expiring: 1 });
});

test.for([
  ["on with the upgrade", false, 0],
  ["on before it", true, 1],
])(
  "format 2's hits count as uses only if none was recorded: max_idle %s",
  async ([, wasOn, expiring]) => {
    const world = new MemoryDeployment({ caches: { main: { retention: { max_idle: "7d" } } } });
    const [used, idle] = ["used", "idle"].map((name) => makePath(name, name));
    await world.add([used, idle]);
    await world.clock.sleep(20 * DAY);
    if (wasOn) await recordUse(world.cache(), await findPath(world.cache(), used.hash));
    const days = { [dateOf(world.clock.now())]: { hits: 1, misses: 0, bytesServed: 0 } };
    await world.bucket.put("caches/main/state/usage", encodeJson({ version: 2, days }));
    await world.clock.sleep(2 * DAY);
    await countUse(world.cache(), { hits: 1 });
    expect((await world.collect()).tally).toMatchObject({ expiring });
  },
);
