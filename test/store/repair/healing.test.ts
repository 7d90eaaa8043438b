import { expect, test } from "vitest";
import { concat } from "../../../src/codec/bytes.ts";
import { DAY, HOUR } from "../../../src/codec/clock.ts";
import { findPath } from "../../../src/store/paths/lookup.ts";
import { startVerification, verification } from "../../../src/store/repair/verify.ts";
import { deletePath } from "../../../src/store/retention/delete-on-request.ts";
import { countPaths } from "../../../src/store/status/counts.ts";
import { noise } from "../../support/data.ts";
import { MemoryDeployment } from "../../support/memory-store.ts";
import { makePath } from "../../support/paths.ts";
import { bucketHolds, expectTrue, pushInTurn, rebuild } from "../repack/history.ts";

const [older, old, base] = [1, 2, 3].map((number) => rebuild(number));
const DELTAS = [older, old];

/** A leaf and its keyframe, whose base has lost its pack. */
async function withLostBase() {
  const world = new MemoryDeployment();
  await pushInTurn(world, [...DELTAS, base]);
  await world.collect({ grace: 0 });
  const key = `packs/${(await world.recipeOf(base)).pack}`;
  const bytes = await (await world.bucket.get(key)).bytes();
  await world.bucket.delete([key]);
  await verify(world);
  expect(await world.offered([...DELTAS, base])).toEqual([]);
  await world.clock.sleep(HOUR);
  return { world, restorePack: () => world.bucket.put(key, bytes) };
}

async function verify(world) {
  await startVerification(world.store(), true);
  await world.runQueue();
  return (await verification(world.store()).read()).last;
}

const remove = (world) => deletePath(world.cache(), base.hash);
const WAYS = {
  "pushed again": (world) => world.add([base]),
  "pushed as another path": (world) => world.add([makePath("copy", undefined, base)]),
  "deleted and pushed again": (world) => remove(world).then(() => world.add([base])),
  async "deleted, collected and pushed again"(world) {
    await remove(world);
    for (const _ of [1, 2]) await world.collect({ grace: 0 });
    await world.add([base]);
  },
};

test.for(Object.keys(WAYS))("deltas heal at once when their base is %s", async (way) => {
  const { world } = await withLostBase();
  await WAYS[way](world);
  await expectTrue(world, DELTAS);
  expect(await countPaths(world.cache())).toMatchObject({ damaged: 0 });
});

test("deltas heal at the next collection when their base comes back under another key", async () => {
  const { world } = await withLostBase();
  await remove(world);
  const { name } = (await world.cache().paths.get(base.hash)).file;
  // Another level would give these incompressible pieces the same frames.
  world.config = { ...world.config, zstdLevel: -5 };
  await world.add([base]);
  expect((await findPath(world.cache(), base.hash)).status.recipe).not.toBe(name);
  await world.collect();
  await expectTrue(world, [...DELTAS, base]);
});

test.for([
  ["verify", async (world) => expect(await verify(world)).toMatchObject({ problems: 0 })],
  ["a collection", (world) => world.collect()],
])("%s looks again, and finds a pack that was restored", async ([, look]) => {
  const { world, restorePack } = await withLostBase();
  await world.collect();
  expect(await verify(world)).toMatchObject({ problems: 3 });
  await restorePack();
  await look(world);
  await expectTrue(world, [...DELTAS, base]);
});

test("a path whose upload was lost before its ingestion is ingested once that is restored", async () => {
  const world = new MemoryDeployment();
  const path = makePath("pending", "content");
  const { upload } = await world.upload(path);
  await world.bucket.delete([upload.key]);
  const ingestion = world.queue.splice(0);
  expect(await verify(world)).toMatchObject({ problems: 1 });
  world.queue.push(...ingestion);
  await world.bucket.put(upload.key, path.file);
  expect(await verify(world)).toMatchObject({ problems: 0 });
  await world.collect();
  expect((await findPath(world.cache(), path.hash)).status.state).toBe("ingested");
});

test("a deleted base's bytes go although damaged deltas lean on it", async () => {
  const world = new MemoryDeployment();
  const secret = noise(64, "secret");
  const program = noise(1_500_000, "program");
  const paths = [makePath("app-1", program), makePath("app-2", concat([program, secret]))];
  await pushInTurn(world, paths);
  const key = `packs/${(await world.recipeOf(paths[1])).pack}`;
  const bytes = await (await world.bucket.get(key)).bytes();
  await world.bucket.put(key, bytes.with(5000, bytes[5000] ^ 1));
  expect(await verify(world)).toMatchObject({ problems: 2 });
  await deletePath(world.cache(), paths[1].hash);
  for (const _ of [1, 2]) await world.clock.sleep(DAY + HOUR).then(() => world.collect());
  expect(await bucketHolds(world, secret)).toBe(false);
});
