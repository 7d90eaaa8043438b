import { expect, test } from "vitest";
import { listAll } from "../../../src/bucket/objects.ts";
import { utf8 } from "../../../src/codec/bytes.ts";
import { toArray } from "../../../src/codec/concurrency.ts";
import { startVerification, verification } from "../../../src/store/repair/verify.ts";
import { countPaths } from "../../../src/store/status/counts.ts";
import { noise } from "../../support/data.ts";
import { isClaimable, MemoryDeployment } from "../../support/memory-store.ts";
import { makePath } from "../../support/paths.ts";

const victim = makePath("victim", { large: noise(1_500_000), small: "text" });
const user = makePath("user", "content", { references: [victim] });

async function verify(world, deep) {
  await startVerification(world.store(), deep);
  await world.runQueue({ calls: 1, milliseconds: 1e6 });
  return (await verification(world.store()).read()).last;
}

async function withVictim(layout, ...more) {
  const world = new MemoryDeployment({ layout });
  await world.add([victim, ...more]);
  // The largest of each kind, which in the snix layout is no mere copy of a small file.
  const owned = (await toArray(listAll(world.bucket, { prefix: "" })))
    .sort((a, b) => b.size - a.size)
    .map(({ key }) => key);
  await world.add([user]);
  await world.collect({ grace: 0 });
  return { world, keyIn: (pattern) => owned.find((key) => pattern.test(key)) };
}

const remove = (bucket, key) => bucket.delete([key]);
const garble = (bucket, key) => bucket.put(key, utf8("?"));
const flipBit = async (bucket, key) => {
  const bytes = await (await bucket.get(key)).bytes();
  bytes[bytes.length >> 1] ^= 1;
  await bucket.put(key, bytes);
};

test.for([
  ["a missing pack", /^packs/, remove, false],
  ["a pack that is cut short", /^packs/, garble, false],
  ["a flipped bit in a pack", /^packs/, flipBit, true],
  ["a missing chunk", /^chunks/, remove, false],
  ["a chunk of the wrong size", /^chunks/, garble, false],
  ["a flipped bit", /^chunks/, flipBit, true],
  ["a missing chunk list", /^blobs/, remove, false],
  ["a garbled chunk list", /^blobs/, garble, false],
  ["missing directories", /^dirs/, remove, false],
  ["garbled directories", /^dirs/, flipBit, false],
  ["a missing recipe", /nars\/.*zst$/, remove, false],
  ["a garbled recipe", /nars\/.*zst$/, garble, false],
  ["a garbled record", /paths\//, garble, false],
])(
  "%s is named, answers as missing, and is healed by a push",
  async ([, pattern, harm, needsDeep]) => {
    const { world, keyIn } = await withVictim(
      /chunks|blobs|dirs/.test(pattern.source) ? "snix" : "default",
    );
    expect(await verify(world, true)).toMatchObject({ checked: 2, problems: 0 });
    await harm(world.bucket, keyIn(pattern));
    if (needsDeep) expect((await verify(world, false)).problems).toBe(0);

    await verify(world, needsDeep);
    expect((await verify(world, needsDeep)).findings).toEqual(
      expect.arrayContaining([
        expect.objectContaining({ kind: "damaged", path: expect.stringContaining(victim.hash) }),
        { cache: "main", kind: "missing-reference", path: user.path, detail: victim.path },
      ]),
    );
    expect(await world.offered([victim])).toEqual([]);
    expect(await isClaimable(world.cache(), victim.narName)).toBe(pattern.test("paths/"));

    await world.add([victim]);
    expect(await verify(world, true)).toMatchObject({ checked: 2, problems: 0 });
    expect(await countPaths(world.cache())).toMatchObject({ damaged: 0 });
  },
);

test("damage met while serving reaches every path with that NAR", async () => {
  const twin = makePath("twin", undefined, { nar: victim.nar });
  const { world } = await withVictim("default", twin);
  await flipBit(world.bucket, `packs/${(await world.recipeOf(victim)).pack}`);
  await expect(world.download(victim)).rejects.toMatchObject({ code: "damaged" });
  await world.runQueue();
  expect(await world.offered([victim, twin, user])).toEqual(["user"]);
  expect(await countPaths(world.cache())).toMatchObject({ damaged: 2 });
});

test("collection finds a small path whose recipe, and so its content, is lost", async () => {
  const world = new MemoryDeployment();
  const small = makePath("small", "content");
  await world.add([small]);
  await world.bucket.delete(await world.keys("caches/main/nars/"));
  await world.collect();
  expect(await countPaths(world.cache())).toMatchObject({ damaged: 1 });
});
