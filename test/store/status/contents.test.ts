import { expect, test } from "vitest";
import { deletePath } from "../../../src/store/retention/delete-on-request.ts";
import { contentsOf } from "../../../src/store/status/contents.ts";
import { measuredIn, readStats } from "../../../src/store/status/sizes.ts";
import { noise } from "../../support/data.ts";
import { MemoryDeployment } from "../../support/memory-store.ts";
import { makePath } from "../../support/paths.ts";
import { pushInTurn, rebuild } from "../repack/history.ts";

/** As the last collection measured them, and as they are counted now. */
async function storedBytes(world) {
  const measured = measuredIn(await readStats(world.store()), world.cache());
  return [measured.totals.storedBytes, (await contentsOf(world.cache(), measured)).storedBytes];
}

test("a cache's bytes are the same whether or not another cache has its files", async () => {
  const world = new MemoryDeployment({ caches: { vault: { private: true } } });
  const common = noise(3_000_000, "common");
  await world.add([makePath("guess", { common, own: noise(300_000, "own") })]);
  await world.collect({ grace: 0 });
  const alone = await storedBytes(world);
  await world.add([makePath("secret", { common, more: noise(1_500_000, "more") })], "vault");
  expect((await world.collect({ grace: 0 })).repacked.shared).toBe(1);
  expect(await storedBytes(world)).toEqual(alone);
});

test.for([0, 1])("deleting one of two versions leaves a whole one's bytes: %i", async (index) => {
  const world = new MemoryDeployment();
  const versions = [rebuild(1), rebuild(2)];
  await pushInTurn(world, versions);
  const [measured, counted] = await storedBytes(world);
  expect(counted).toBe(measured);
  expect(counted / versions[0].nar.length).toBeLessThan(1.1);
  await deletePath(world.cache(), versions[index].hash);
  const [, left] = await storedBytes(world);
  expect(left / versions[0].nar.length).toBeGreaterThan(0.95);
});
