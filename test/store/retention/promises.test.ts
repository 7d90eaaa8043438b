import { expect, test } from "vitest";
import { DAY, HOUR, MINUTE } from "../../../src/codec/clock.ts";
import { collect } from "../../../src/codec/streams.ts";
import { openNarFile } from "../../../src/store/nars/serving.ts";
import { findPath, recordUse } from "../../../src/store/paths/lookup.ts";
import { deletePath } from "../../../src/store/retention/delete-on-request.ts";
import { pinPath } from "../../../src/store/retention/path-pins.ts";
import { noise } from "../../support/data.ts";
import { MemoryDeployment } from "../../support/memory-store.ts";
import { makePath } from "../../support/paths.ts";

const path = makePath("thing", noise(600_000));

async function deploy(retention, paths = [path]) {
  const world = new MemoryDeployment({ caches: { main: { retention } } });
  await world.add(paths);
  return world;
}

test("a path in constant use outlasts a max_idle of an hour", async () => {
  const world = await deploy({ max_idle: "1h" });
  for (let step = 0; step < 12; step++) {
    await recordUse(world.cache(), await findPath(world.cache(), path.hash));
    await world.clock.sleep(50 * MINUTE);
    expect((await world.collect({ grace: 0 })).tally.expiring).toBe(0);
  }
});

test("an expired path's NAR outlasts its narinfo by a grace period", async () => {
  const world = await deploy({ max_idle: "1h" });
  const { file } = await findPath(world.cache(), path.hash);
  for (const _ of ["mark", "remove"]) await world.clock.sleep(DAY).then(() => world.collect());
  expect(await world.offered([path])).toEqual([]);
  await world.clock.sleep(HOUR).then(() => world.collect());
  expect(await collect((await openNarFile(world.cache(), file.name)).read(), 1e6)).toHaveLength(
    file.size,
  );
  await world.clock.sleep(DAY).then(() => world.collect());
  expect(await world.keys("packs/")).toEqual([]);
});

test("a pinned closure is never marked, and counts against the size budget", async () => {
  const other = makePath("other", noise(600_000, "other"));
  const top = makePath("top", "top", { references: [path] });
  const world = await deploy({ max_size: "1MB" }, [path, top]);
  await pinPath(world.cache(), "release", top.hash);
  await world.clock.sleep(HOUR).then(() => world.add([other]));
  expect((await world.collect()).sample).toEqual([other.path]);
});

test("a long list of references holds its paths, although the catalog leaves it out", async () => {
  const absent = Array.from({ length: 3000 }, (_, number) => makePath(`absent-${number}`, ""));
  const world = await deploy(undefined, [
    path,
    makePath("top", "", { references: [path, ...absent] }),
  ]);
  await expect(deletePath(world.cache(), path.hash)).rejects.toThrow("refers to this path");
  expect(await world.size("caches/main/catalog/")).toBeLessThan(5000);
});
