import { expect, test } from "vitest";
import { utf8 } from "../../../src/codec/bytes.ts";
import { SecretKey } from "../../../src/nix/keys.ts";
import { collection, startCollection } from "../../../src/store/collect/collector.ts";
import { collectionTrouble } from "../../../src/store/collect/schedule.ts";
import { runJob } from "../../../src/store/dispatch/dispatch.ts";
import { startVerification, verification } from "../../../src/store/repair/verify.ts";
import { listingWrongly } from "../../bucket/wrong-listings.ts";
import { noise } from "../../support/data.ts";
import { MemoryDeployment } from "../../support/memory-store.ts";
import { makePath } from "../../support/paths.ts";

const [first, second] = ["first", "second"].map((name) => makePath(name, noise(600_000, name)));
const SECRETS = { NARTHEX_SIGNING_KEY: SecretKey.generate("root-1").reveal() };

async function runThrough(world, around, budget) {
  while (world.queue.length > 0) await runJob(world.store(around), world.queue.shift(), budget);
}

async function collectThrough(world, around, budget = undefined) {
  world.clock.time++;
  await startCollection(world.store(), { grace: 0 });
  await runThrough(world, around, budget);
  return (await collection(world.store()).read()).last;
}

/** No listing whose prefix matches shows any key or folder that has the text. */
const hiding =
  (text, prefixes = /^/) =>
  async ({ operation, key }, proceed) => {
    const page = await proceed();
    if (operation !== "list" || !prefixes.test(key)) return page;
    const objects = page.objects.filter((object) => !object.key.includes(text));
    return { ...page, objects, folders: page.folders?.filter((each) => !each.includes(text)) };
  };

async function withTeam({ isManaged = false } = {}) {
  const world = new MemoryDeployment();
  world.configure(isManaged ? {} : { caches: { team: {} } }, SECRETS);
  const id = isManaged ? (await world.directory().create("team", {})).id : "team";
  await world.add([first]);
  await world.add([second], id);
  return { world, id };
}

const leaveConfiguration = (world) => world.configure({}, SECRETS);

test.for([
  ["the configuration", {}, /^caches\/?$/, () => {}],
  ["the registry", { isManaged: true }, /^caches\/?$/, () => {}],
  ["its keys", {}, /^caches\/$/, leaveConfiguration],
  [
    "the last collection",
    {},
    /^/,
    (world) => world.collect().then(() => leaveConfiguration(world)),
  ],
])(
  "a cache that is not listed, but is known from %s, stops every collection until it is",
  async ([source, options, prefixes, prepare]) => {
    const { world, id } = await withTeam(options);
    await prepare(world);
    for (let run = 0; run < 2; run++) {
      const { error } = await collectThrough(world, hiding("caches/team", prefixes));
      expect(error).toMatch(
        `leaves out the cache ${id}, which holds data and is known from ${source}`,
      );
    }
    const runs = await collection(world.store()).read();
    expect(collectionTrouble(world.store(), world, runs)).toBe("failed");
    expect(await world.collect()).not.toHaveProperty("error");
    expect(Buffer.compare(await world.download(second, id), second.nar)).toBe(0);
  },
);

test("a listing of the caches that is wrong once, at any point, stops nothing", async () => {
  for (let wrong = 1, seen = 1; wrong <= seen; wrong++) {
    const { world } = await withTeam();
    seen = 0;
    const once = (call, proceed) =>
      call.key === "caches/" && ++seen === wrong ? listingWrongly(/^/)(call, proceed) : proceed();
    expect(await collectThrough(world, once)).not.toHaveProperty("error");
    expect([await world.keys("packs/"), seen > 5]).toMatchObject([{ length: 2 }, true]);
  }
});

test("a cache that is still empty is not missed", async () => {
  const world = new MemoryDeployment({ caches: { team: {} } });
  await world.add([first]);
  expect(await world.collect()).not.toHaveProperty("error");
});

test("verification notices a cache that it could not visit, and paths that one listing lacks", async () => {
  const { world } = await withTeam();
  const verify = async (around) => {
    await startVerification(world.store(), false);
    await runThrough(world, around);
    return (await verification(world.store()).read()).last;
  };
  expect((await verify(listingWrongly(/^caches\/$/, "short"))).error).toMatch("the cache team");
  expect(await verify(listingWrongly(/paths\/$/))).toMatchObject({ checked: 2, problems: 0 });
});

test.for([5000, 3])(
  "a recipe that no listing shows stops the sweep, though another cache has its twin (steps of %i calls)",
  async (calls) => {
    const { world } = await withTeam();
    await world.add([first], "team");
    const { recipe } = (await world.cache("team").paths.get(first.hash)).status;
    const { error } = await collectThrough(world, hiding(`team/nars/${recipe}`), {
      calls,
      milliseconds: 60_000,
    });
    expect(error).toMatch(`leaves out ${recipe}, which exists and holds ${first.path}`);
    expect(await world.keys("packs/")).toHaveLength(3);
  },
);

test("a cache that a collection has seen outlasts listings that show nothing in it", async () => {
  const { world } = await withTeam();
  await world.collect({ grace: 0 });
  const before = await world.keys("caches/team/");
  expect(await collectThrough(world, listingWrongly(/^caches\/team/))).not.toHaveProperty("error");
  expect(await world.keys("caches/team/")).toEqual(before);
  expect(Buffer.compare(await world.download(second, "team"), second.nar)).toBe(0);
});

test("every object is measured once, in steps of any size", async () => {
  const world = new MemoryDeployment({ caches: { "main-dev": {}, main0: {} } });
  for (const name of ["main", "main-dev", "main0"]) await world.add([first], name);
  for (const key of ["format", "notes/by-hand"]) await world.bucket.put(key, utf8("text"));
  for (let run = 0; run < 2; run++) await world.collect({ grace: 0 });
  for (const calls of [5000, 1]) {
    const { measured } = await world.collect({ grace: 0 }, { calls, milliseconds: 60_000 });
    const changing = (await world.size("tasks/")) + (await world.size("gc/"));
    expect(measured.objects).toBe((await world.keys()).length);
    expect(Math.abs(measured.storedBytes - (await world.size()))).toBeLessThan(changing);
  }
});
