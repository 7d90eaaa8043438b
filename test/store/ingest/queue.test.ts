import { expect, test } from "vitest";
import { HOUR, MINUTE, SECOND, systemClock } from "../../../src/codec/clock.ts";
import { MemoryBudget } from "../../../src/codec/memory-budget.ts";
import { runSchedule } from "../../../src/store/dispatch/cron.ts";
import { runJob } from "../../../src/store/dispatch/dispatch.ts";
import { countPaths } from "../../../src/store/status/counts.ts";
import { noise } from "../../support/data.ts";
import { MemoryDeployment } from "../../support/memory-store.ts";
import { makePath } from "../../support/paths.ts";

const path = makePath("thing", noise(600_000));

/** The ingestions that one tick of the cron queues. */
async function tick(world) {
  world.queue.length = 0;
  await runSchedule(world.store(), world);
  return world.queue.splice(0).filter(({ type }) => type === "ingest");
}

test("a job that several consumers get at once is done once, and the cron leaves it alone", async () => {
  const world = new MemoryDeployment();
  await world.upload(path);
  const [job] = await tick(world);
  const queuedMeanwhile = [];
  const watch = async ({ operation, key }, proceed) => {
    if (operation === "put" && key.startsWith("packs/")) queuedMeanwhile.push(await tick(world));
    return proceed();
  };
  await Promise.all([1, 2, 3].map(() => runJob(world.store(watch), job)));
  expect(queuedMeanwhile).toEqual([[]]);
  expect(await world.keys("packs/")).toHaveLength(1);
  expect(await countPaths(world.cache())).toMatchObject({ pending: 0 });
});

test("a job that keeps failing is sent ever more rarely, and in the end given up", async () => {
  const world = new MemoryDeployment();
  await world.upload(path);
  const fail = ({ key }, proceed) =>
    key.startsWith("packs/") ? Promise.reject(new Error("out of memory")) : proceed();
  let sent = 0;
  for (let waited = 0; waited < 6 * HOUR; waited += 5 * MINUTE) {
    for (const job of await tick(world)) await runJob(world.store(fail), job).catch(() => sent++);
    await world.clock.sleep(5 * MINUTE);
    if (waited === HOUR) expect(sent).toBeLessThan(7);
  }
  expect(sent).toBe(8);
  expect(await countPaths(world.cache())).toMatchObject({ pending: 0, unchunked: 1 });
});

test("a large need is not starved by a stream of small ones", async () => {
  const clock = { now: systemClock.now, sleep: () => new Promise(setImmediate) };
  const budget = new MemoryBudget(10, clock);
  const order = [];
  const work = async (name, bytes) => {
    const release = await budget.awaitTurn(bytes, 60 * SECOND);
    order.push(name);
    for (let turn = 0; turn < 3; turn++) await clock.sleep();
    release();
  };
  const all = [work("first", 1), work("large", 10)];
  for (let number = 0; number < 10; number++)
    await clock.sleep().then(() => all.push(work("small", 1)));
  await Promise.all(all);
  expect(order.slice(0, 2)).toEqual(["first", "large"]);
});

test("the cron makes up for a lost message about damage", async () => {
  const world = new MemoryDeployment();
  await world.add([path, makePath("twin", noise(600_000))]);
  await world.bucket.delete(await world.keys("packs/"));
  await expect(world.download(path)).rejects.toThrow("missing");
  world.queue.length = 0;
  expect(await countPaths(world.cache())).toMatchObject({ damaged: 1 });
  await world.runCron();
  expect(await countPaths(world.cache())).toMatchObject({ damaged: 2 });
  await world.clock.sleep(HOUR);
  await runSchedule(world.store(), world);
  expect(world.queue.filter(({ errand }) => errand)).toEqual([]);
});
