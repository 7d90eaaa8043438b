import { expect, test } from "vitest";
import { HOUR } from "../../../src/codec/clock.ts";
import { deletePath, deletePaths } from "../../../src/store/retention/delete-on-request.ts";
import { pinPath } from "../../../src/store/retention/path-pins.ts";
import { noise } from "../../support/data.ts";
import { MemoryDeployment } from "../../support/memory-store.ts";
import { makePath } from "../../support/paths.ts";
import { bucketHolds } from "../repack/history.ts";

const library = makePath("library", "library");
const program = makePath("program", "program", { references: [library] });
const [other, pinned, absent] = ["other", "pinned", "absent"].map((name) => makePath(name, name));
const ALL = [library, program, other, pinned];
const namesOf = (paths) => paths.map(({ path }) => path);

async function filled() {
  const world = new MemoryDeployment();
  await world.add(ALL);
  await pinPath(world.cache(), "release", pinned.hash);
  await world.clock.sleep(HOUR);
  return world;
}

test.for([
  [[other, library], `${program.path} refers to ${library.path}`],
  [[other, pinned], `${pinned.path} is pinned as "release"`],
  [[other, absent], `the cache has no path ${absent.path}`],
])("one refused path is named, and keeps the others: %#", async ([paths, message]) => {
  const world = await filled();
  for (const dryRun of [true, false])
    await expect(deletePaths(world.cache(), namesOf(paths), { dryRun })).rejects.toThrow(message);
  expect(await world.offered(ALL)).toHaveLength(ALL.length);
});

test("a dry run lists what the deletion then takes, referrers first, and marks nothing", async () => {
  const world = await filled();
  const remove = (dryRun) =>
    deletePaths(world.cache(), [library.hash, other.path], { referrers: true, dryRun }).then(
      ({ deleted }) => deleted,
    );
  world.production.tally();
  const planned = await remove(true);
  const written = world.production.tally().calls.filter(({ operation }) => operation === "put");
  expect(written.filter(({ key }) => !key.includes("/catalog/"))).toEqual([]);
  expect([planned.length, planned.at(-1)]).toEqual([3, library.path]);
  expect(await remove(false)).toEqual(planned);
  expect(await world.offered(ALL)).toEqual(["pinned"]);
});

test("many paths wait for pushes no more often than one does", async () => {
  const world = new MemoryDeployment();
  const paths = Array.from({ length: 40 }, (_, number) => makePath(`path-${number}`, `${number}`));
  await world.add(paths);
  await world.clock.sleep(HOUR);
  world.production.tally();
  expect((await deletePaths(world.cache(), namesOf(paths))).deleted).toHaveLength(40);
  const { calls } = world.production.tally();
  const notices = calls.filter(({ operation, key }) => operation === "put" && /notices$/.test(key));
  expect(notices.length).toBeLessThanOrEqual(3);
});

test("the next collection finishes a deletion that was cut short", async () => {
  const world = new MemoryDeployment();
  const secret = noise(64, "secret");
  const path = makePath("secret", secret);
  await world.add([path]);
  const dying = world.cache("main", (call, proceed) =>
    call.key.endsWith("/notices") ? Promise.reject(new Error("killed")) : proceed(),
  );
  await expect(deletePath(dying, path.hash)).rejects.toThrow("killed");
  expect(await bucketHolds(world, secret)).toBe(true);
  await world.collect();
  expect(await bucketHolds(world, secret)).toBe(false);
});

test("a pin that is set during a deletion keeps all of its paths", async () => {
  const world = await filled();
  const pinning = [];
  const overtaken = world.cache("main", async (call, proceed) => {
    if (call.operation === "put" && call.key.includes("/paths/")) {
      pinning[0] ??= pinPath(world.cache(), "late", other.hash);
      await pinning[0];
    }
    return proceed();
  });
  await expect(deletePaths(overtaken, namesOf([other, program]))).rejects.toThrow(
    'pinned as "late"',
  );
  expect(await world.offered(ALL)).toHaveLength(ALL.length);
});
