import { expect, test } from "vitest";
import { concat } from "../../../src/codec/bytes.ts";
import { runJob } from "../../../src/store/dispatch/dispatch.ts";
import { findPath } from "../../../src/store/paths/lookup.ts";
import { deletePath } from "../../../src/store/retention/delete-on-request.ts";
import { noise } from "../../support/data.ts";
import { MemoryDeployment } from "../../support/memory-store.ts";
import { makePath } from "../../support/paths.ts";
import { bucketHolds, expectTrue, pushInTurn } from "./history.ts";

const large = noise(2_000_000, "large");
const secret = noise(64, "secret");
const lender = makePath("lender", { large, own: concat([noise(900_000, "lender"), secret]) });
const borrower = makePath("borrower", { aside: noise(600_000, "borrower"), large });

const deployment = () => new MemoryDeployment({ caches: { team: { private: true } } });

async function collectTwice(world) {
  for (let run = 0; run < 2; run++)
    expect((await world.collect({ grace: 0 })).repacked.failed).toBe(0);
}

test("a history in two caches is stored once, and outlives either", async () => {
  const world = deployment();
  const paths = [1, 2].map((number) =>
    makePath(`app-${number}`, { large, changed: noise(600_000, number) }),
  );
  for (const cache of ["main", "team"]) await pushInTurn(world, paths, cache);
  await collectTwice(world);
  expect(await world.keys("packs/")).toHaveLength(2);
  for (const { hash } of paths) await deletePath(world.cache(), hash);
  await collectTwice(world);
  expect(await world.keys("packs/")).toHaveLength(2);
  await expectTrue(world, paths, "team");
});

test.for(["main", "team"])(
  "a large file is shared with an unrelated path in %s, under the same URL",
  async (cache) => {
    const world = deployment();
    await world.add([lender]);
    await world.add([borrower], cache);
    const before = (await findPath(world.cache(cache), borrower.hash)).file;
    await collectTwice(world);
    expect(await world.size("packs/")).toBeLessThan(3_510_000);
    expect((await findPath(world.cache(cache), borrower.hash)).file).toEqual(before);
    await expectTrue(world, [borrower], cache);
    expect((await world.collect({ grace: 0 })).repacked.shared).toBe(0);

    await deletePath(world.cache(), lender.hash);
    await collectTwice(world);
    expect(await bucketHolds(world, secret)).toBe(false);
    await expectTrue(world, [borrower], cache);
  },
);

test("a lost pack withdraws its borrowers in other caches too", async () => {
  const world = deployment();
  await world.add([lender]);
  await world.add([borrower], "team");
  await collectTwice(world);
  await world.bucket.delete([`packs/${(await world.recipeOf(lender)).pack}`]);
  await expect(world.download(lender)).rejects.toMatchObject({ code: "damaged" });
  await world.runQueue();
  expect(await world.offered([borrower], "team")).toEqual([]);
  await world.add([borrower], "team");
  await expectTrue(world, [borrower], "team");
});

test.for([
  ["lender", lender, borrower],
  ["borrower", borrower, lender],
])(
  "a %s whose ingestion lost its pack to a sweep is no failure of sharing",
  async ([, late, other]) => {
    const world = deployment();
    await world.add([other]);
    await world.upload(late);
    const [job] = world.queue.splice(0);
    const dying = async (call, proceed) => {
      const result = await proceed();
      if (call.operation === "put" && call.key.includes("/nars/")) throw new Error("killed");
      return result;
    };
    const before = await world.keys("packs/");
    await expect(runJob(world.store(dying), job)).rejects.toThrow("killed");
    await world.bucket.delete((await world.keys("packs/")).filter((key) => !before.includes(key)));
    expect((await world.collect({ grace: 0 })).repacked).toMatchObject({ failed: 0, shared: 0 });
    await runJob(world.store(), job);
    await collectTwice(world);
    expect(await world.size("packs/")).toBeLessThan(3_510_000);
    await expectTrue(world, [lender, borrower]);
  },
);
