import { expect, test } from "vitest";
import { DAY, HOUR } from "../../../src/codec/clock.ts";
import { AUDIT_DAYS } from "../../../src/contract/audit.ts";
import { SecretKey } from "../../../src/nix/keys.ts";
import { audit } from "../../../src/store/audit/log.ts";
import { openCache } from "../../../src/store/cache.ts";
import { runSchedule } from "../../../src/store/dispatch/cron.ts";
import { restorePaths } from "../../../src/store/ingest/restore.ts";
import { unbanPaths } from "../../../src/store/retention/bans.ts";
import { deletePaths } from "../../../src/store/retention/delete-on-request.ts";
import { beginHold } from "../../../src/store/safety/hold.ts";
import {
  countRefusal,
  countUse,
  readCounts,
  refusalsIn,
  saveUsage,
} from "../../../src/store/status/usage.ts";
import { noise } from "../../support/data.ts";
import { MemoryDeployment } from "../../support/memory-store.ts";
import { makePath } from "../../support/paths.ts";

const [older, newer] = [1, 2].map((number) =>
  makePath(`app-${number}`, noise(1_500_000).with(700_000, number)),
);
const scheduled = { isScheduled: true };

test.for([
  ["a delta", [older]],
  ["a base", [newer]],
  ["both", [older, newer]],
])("a scheduled collection leaves a deleted path for a grace period: %s", async ([, paths]) => {
  const world = new MemoryDeployment();
  for (const path of [older, newer]) await world.add([path]);
  await world.collect({ grace: 0 });
  expect((await world.recipeOf(older)).form).toBe("delta");
  const hashes = paths.map(({ hash }) => hash);
  const deleteAndWait = async (time) => {
    await deletePaths(world.cache(), hashes);
    world.clock.time += time;
    for (const _ of [1, 2]) await world.collect(scheduled);
  };

  await deleteAndWait(23 * HOUR);
  await restorePaths(world.cache(), hashes);
  await world.collect({ grace: 0 });
  for (const path of [older, newer])
    expect(Buffer.compare(await world.download(path), path.nar)).toBe(0);

  await deleteAndWait(25 * HOUR);
  world.clock.time += 2 * DAY;
  await world.collect(scheduled);
  await expect(restorePaths(world.cache(), hashes)).rejects.toThrow(/freed its bytes/);
});

test("a path that was not ingested is said to be beyond restoring", async () => {
  const world = new MemoryDeployment();
  await world.upload(older);
  expect(await deletePaths(world.cache(), [older.hash])).toMatchObject({ final: [older.path] });
  await expect(restorePaths(world.cache(), [older.hash])).rejects.toThrow(/never ingested/);
});

test("a path can be banned after its deletion, and stays so through a good rebuild", async () => {
  const world = new MemoryDeployment();
  const [bad, good] = ["bad", "good"].map((content) => makePath("tool", content));
  await world.add([bad]);
  await deletePaths(world.cache(), [bad.hash]);
  await deletePaths(world.cache(), [bad.hash], { ban: [bad.hash] });
  await expect(restorePaths(world.cache(), [bad.hash])).rejects.toThrow(/banned/);
  await world.add([good]);
  await deletePaths(world.cache(), [good.hash]);
  world.clock.time += 100 * DAY;
  await world.collect();
  await expect(world.upload(bad)).rejects.toThrow(/banned/);
  await unbanPaths(world.cache(), [bad.hash]);
  await world.add([bad]);
  expect(await world.download(bad)).toEqual(bad.nar);
});

test("a cache expires, and can be restored until a scheduled collection a grace period later", async () => {
  const world = new MemoryDeployment();
  world.configure({}, { NARTHEX_SIGNING_KEY: SecretKey.generate("master").reveal() });
  const expires_at = new Date(world.clock.now() + HOUR).toISOString();
  const { id } = await world.directory().create("pr", { expires_at });
  await world.add([older], id);
  const tick = async (time) => {
    world.clock.time += time;
    const store = world.store();
    store.settings = { ...store.settings, caches: await world.directory().current() };
    await runSchedule(store, { createdAt: 0 });
    await world.runQueue();
    return (await world.directory().current()).map(({ name }) => name);
  };
  expect(await tick(0)).toEqual(["main", "pr"]);
  expect(await tick(25 * HOUR)).toEqual(["main"]);
  await world.directory().restore(await world.directory().findDestroyed("pr"));
  expect(await tick(2 * DAY)).toEqual(["main", "pr"]);
  expect(await world.offered([older], id)).toEqual(["app-1"]);

  await world.directory().destroy("pr");
  const destroyed = await world.directory().findDestroyed("pr");
  await tick(25 * HOUR);
  await expect(world.directory().restore(destroyed)).rejects.toThrow(/cannot be restored/);
  expect(await world.keys(openCache(world.store(), id).prefix)).toEqual([]);
});

test("the cron begins no collection during a hold, and does once that has lapsed", async () => {
  const world = new MemoryDeployment();
  await beginHold(world.store(), 3 * DAY);
  for (const expected of [[], ["gc/stats"]]) {
    world.clock.time += 2 * DAY;
    await world.runCron();
    expect(await world.keys("gc/stats")).toEqual(expected);
  }
});

test("the audit log keeps an entry for its stated time", async () => {
  const world = new MemoryDeployment();
  await audit(world.store(), { action: "first", subject: "" });
  for (const [days, entries] of [
    [AUDIT_DAYS - 1, 1],
    [2, 0],
  ]) {
    world.clock.time += days * DAY;
    await world.collect();
    expect(await world.keys("audit/")).toHaveLength(entries);
  }
});

test("strangers' refusals are saved only along with other counts", async () => {
  const world = new MemoryDeployment();
  const cache = world.cache();
  for (const cause of ["unauthenticated", "token-revoked"])
    await countRefusal(cache, cause, { message: "no" });
  await saveUsage(cache.store);
  expect(await world.keys()).toEqual([]);
  await countUse(cache, { hits: 1 });
  expect(refusalsIn(await readCounts(world.cache()))).toHaveLength(2);
});
