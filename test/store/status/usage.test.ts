import { expect, test } from "vitest";
import { InterceptedBucket } from "../../../src/bucket/intercepted.ts";
import { utf8 } from "../../../src/codec/bytes.ts";
import { DAY, HOUR, MINUTE, SECOND } from "../../../src/codec/clock.ts";
import { NarthexError } from "../../../src/errors.ts";
import { openCache } from "../../../src/store/cache.ts";
import { countUpload, countUse, readUsage, saveUsage } from "../../../src/store/status/usage.ts";
import { isolateMemory, Store } from "../../../src/store/store.ts";
import { MemoryDeployment } from "../../support/memory-store.ts";

/** Isolates whose timers run side by side, as time is made to pass. */
class Edge extends MemoryDeployment {
  timers = [];
  writes = 0;
  isDown = false;

  isolate() {
    const { now } = this.clock;
    const sleep = (time) => new Promise((wake) => this.timers.push({ at: now() + time, wake }));
    const bucket = new InterceptedBucket(this.bucket, ({ operation }, proceed) => {
      if (this.isDown) return Promise.reject(new NarthexError("unavailable", "down"));
      if (operation === "put") this.writes++;
      return proceed();
    });
    const clock = { now, sleep };
    const services = { bucket, clock, memory: isolateMemory(clock), log: () => {} };
    return openCache(new Store(this.config, services), "main");
  }

  async pass(time, eachSecond = (_second) => {}) {
    for (let second = 0; second < time / SECOND; second++) {
      eachSecond(second);
      this.clock.time += SECOND;
      while (this.timers[0]?.at <= this.clock.now()) {
        this.timers.shift().wake();
        await new Promise(setImmediate);
      }
    }
  }

  saved() {
    return readUsage(this.cache());
  }
}

test("bursts in several isolates are all saved while a request may still stay behind", async () => {
  const edge = new Edge();
  const isolates = [edge.isolate(), edge.isolate(), edge.isolate()];
  for (const burst of [1, 2]) {
    await edge.pass(12 * SECOND, () => {
      for (const cache of isolates) {
        countUse(cache, { hits: 1 });
        countUse(cache, { misses: 1, bytesServed: 100 });
      }
    });
    await edge.pass(20 * SECOND);
    expect(await edge.saved()).toMatchObject({
      hits: 36 * burst,
      misses: 36 * burst,
      bytesServed: 3600 * burst,
    });
  }
});

test.for([
  [1, 13],
  [25, 20],
])(
  "a request every %i s costs at most %i writes an hour, and is saved within the cron's tick",
  async ([seconds, writes]) => {
    const edge = new Edge();
    const cache = edge.isolate();
    await edge.pass(HOUR, (second) => second % seconds || countUse(cache, { hits: 1 }));
    expect(edge.writes).toBeLessThanOrEqual(writes);
    expect((await edge.saved()).hits).toBeGreaterThan((HOUR - 6 * MINUTE) / SECOND / seconds);
    expect((await readUsage(cache)).hits).toBe(HOUR / SECOND / seconds);
  },
);

test("a push's misses are taken back, in the one write that they cost anyway", async () => {
  const edge = new Edge();
  const [cache, other] = [edge.isolate(), edge.isolate()];
  for (let path = 0; path < 13; path++) countUse(cache, { misses: 1 });
  await edge.pass(2 * MINUTE, (second) => {
    if (second % 10 === 0) for (const each of [cache, other]) countUpload(each);
  });
  await edge.pass(10 * MINUTE);
  expect([(await edge.saved()).misses, edge.writes]).toEqual([1, 1]);
  expect((await readUsage(other)).misses).toBe(0);
});

test("what could not be saved is saved later, once", async () => {
  const edge = new Edge();
  const cache = edge.isolate();
  edge.isDown = true;
  countUse(cache, { hits: 1 });
  await edge.pass(MINUTE);
  edge.isDown = false;
  expect((await edge.saved()).hits).toBe(0);
  for (let tick = 0; tick < 2; tick++) await saveUsage(cache.store);
  expect([(await edge.saved()).hits, edge.writes]).toEqual([1, 1]);
});

test("a request counts on its own day, for 30 days", async () => {
  const edge = new Edge();
  const cache = edge.isolate();
  await edge.bucket.put("caches/main/state/usage", utf8("not JSON"));
  for (let day = 1; day <= 40; day++) {
    edge.clock.time += DAY;
    countUse(cache, { hits: day });
    if (day % 3 === 1) await saveUsage(cache.store);
  }
  const { hits, days } = await edge.saved();
  expect(days.map((day) => day.hits)).toEqual(Array.from({ length: 30 }, (_, n) => 11 + n));
  expect([hits, days[0].date, days.at(-1).date]).toEqual([765, "2030-01-12", "2030-02-10"]);
  expect((await edge.bucket.head("caches/main/state/usage")).size).toBeLessThan(31 * 67 + 120);
});
