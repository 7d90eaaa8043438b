import * as fc from "fast-check";
import { afterEach, expect, test, vi } from "vitest";
import { digestOf } from "../../../src/castore/digest.ts";
import { utf8 } from "../../../src/codec/bytes.ts";
import { DAY, HOUR } from "../../../src/codec/clock.ts";
import { openCache } from "../../../src/store/cache.ts";
import { collection } from "../../../src/store/collect/collector.ts";
import { findPath } from "../../../src/store/paths/lookup.ts";
import { countPaths } from "../../../src/store/status/counts.ts";
import { seededRandom } from "../../support/data.ts";
import { BOOKKEEPING, keysIn } from "../../support/memory-store.ts";
import { ACTORS, CACHES, FILES, PATHS } from "./actors.ts";
import { Ledger } from "./ledger.ts";
import { World } from "./world.ts";

// The streaming decoder runs on a thread pool, whose timing no seed controls.
vi.mock("../../../src/codec/compression/decompress.ts", async () => {
  const { collect } = await import("../../../src/codec/streams.ts");
  const { zstdDecompressSync } = await import("node:zlib");
  return {
    async *decompress(compression, source) {
      const bytes = await collect(source, 1e6);
      if (compression === "none") yield bytes;
      for (let at = 0; compression === "zstd" && at < bytes.length; ) {
        const { buffer, engine } = zstdDecompressSync(bytes.subarray(at), { info: true });
        at += engine.bytesWritten;
        yield buffer;
      }
    },
  };
});

const SCHEDULES = Number(process.env.NARTHEX_SCHEDULES ?? 200);
const CALM = { error: 0, crash: 0, stall: 0, loss: 0 };

const action = fc.record({
  kind: fc.constantFrom(
    ...["push", "push", "push", "push", "collect", "collect", "collect", "delete", "delete"],
    ...["pin", "putBlob", "putChunk", "cron"],
  ),
  cache: fc.constantFrom("main", ...CACHES),
  path: fc.nat(PATHS.length - 1),
  file: fc.nat(FILES.length - 1),
  flag: fc.boolean(),
});

const scenario = fc.record({
  seed: fc.noBias(fc.integer()),
  layout: fc.constantFrom("default", "default", "snix"),
  budget: fc.record({ calls: fc.constantFrom(5, 40, 5000), milliseconds: fc.constant(60_000) }),
  chaos: fc.record({
    error: fc.constantFrom(0, 0.01, 0.05),
    crash: fc.constantFrom(0, 0.002, 0.01),
    stall: fc.constantFrom(0.01, 0.04),
    loss: fc.constantFrom(0, 0.2),
  }),
  rounds: fc.array(
    fc.record({
      actions: fc.array(action, { minLength: 2, maxLength: 6 }),
      pause: fc.constantFrom(1, 1, HOUR, 2 * DAY, 5 * DAY),
    }),
    { minLength: 2, maxLength: 5 },
  ),
});

/** Ids decide the order of listings, and jitter the order of retries. */
const { getRandomValues } = crypto;
const { random: unseededRandom } = Math;

function useRandom(random) {
  Math.random = random;
  crypto.getRandomValues = (bytes) => bytes.map(() => random() * 256);
}

afterEach(() => {
  Math.random = unseededRandom;
  crypto.getRandomValues = getRandomValues;
});

async function simulate(scheduler, { seed, rounds, ...options }, hasGate) {
  const random = seededRandom(seed);
  useRandom(random);
  const world = new World(scheduler, random, { ...options, hasGate });
  const ledger = new Ledger();
  world.onChange = async ({ operation, key }) => {
    if (operation === "delete" || /\/(paths|nars)\//.test(key)) await ledger.check(world);
  };
  const act = (kind, details = {}) => world.spawn(() => ACTORS[kind](world, ledger, details));
  for (const { actions, pause } of rounds) {
    for (const { kind, path, file, ...rest } of actions) {
      act(kind, { ...rest, path: PATHS[path], file: FILES[file] });
    }
    await world.run(80);
    await ledger.check(world);
    world.clock.time += pause;
  }

  world.chaos = CALM;
  await recover(world, act);
  await ledger.check(world);
  await expectSettled(world);
  world.onChange = async () => {};
  await expectEmptiable(world, act);
  return world.clock.now();
}

async function recover(world, act) {
  for (let tick = 0; tick < 2; tick++) {
    world.clock.time += HOUR;
    act("cron");
    await world.run(Number.POSITIVE_INFINITY);
  }
}

async function expectSettled(world) {
  const store = world.observer();
  expect((await collection(store).read()).current).toBeUndefined();
  expect((await store.gate.read()).closed).toBe(false);
  for (const name of CACHES) {
    const cache = openCache(store, name);
    expect(await countPaths(cache)).toMatchObject({ pending: 0, rejected: 0, damaged: 0 });
    const states = await Promise.all(
      PATHS.map(async ({ hash }) => (await findPath(cache, hash))?.status.state),
    );
    expect(states).not.toContain("pending");
    const isIndexed = await store.castore.blobs.open(digestOf(utf8("small")));
    if (states[0] === "ingested" && !isIndexed)
      throw new Error("a small file is lost to the index");
  }
}

async function expectEmptiable(world, act) {
  await world.bucket.delete((await keysIn(world.bucket)).filter((key) => key.includes("/pins/")));
  for (const path of PATHS) {
    for (const cache of CACHES) act("delete", { cache, path, flag: true });
    await world.run(Number.POSITIVE_INFINITY);
  }
  world.clock.time++;
  act("collect", { flag: true });
  await world.run(Number.POSITIVE_INFINITY);
  expect((await keysIn(world.bucket)).filter((key) => !BOOKKEEPING.test(key))).toEqual([]);
}

/** The same on every run, and the first ones whatever their number. */
const schedules = (count) =>
  fc.sample(fc.noBias(fc.tuple(fc.scheduler(), scenario)), { numRuns: count });

/** Not `fc.assert`: a schedule cannot be shrunk, and its report would be thousands of lines. */
async function simulateAll(count, hasGate) {
  const only = process.env.NARTHEX_SCHEDULE;
  for (const [number, [scheduler, each]] of (await schedules(count)).entries()) {
    if (only && Number(only) !== number) continue;
    await simulate(scheduler, each, hasGate).catch((cause) => {
      throw new Error(`${cause.message}; NARTHEX_SCHEDULE=${number} replays it`, { cause });
    });
  }
}

test(
  `nothing is lost and nothing is left over in ${SCHEDULES} schedules`,
  () => expect(simulateAll(SCHEDULES, true)).resolves.toBeUndefined(),
  180_000 + SCHEDULES * 2000,
);

test("with the gate switched off, data is lost", async () => {
  await expect(simulateAll(1000, false)).rejects.toThrow(/is missing|is lost|^damaged/);
});

test("a schedule repeats exactly", async () => {
  const replay = async () => {
    const [[scheduler, each]] = await schedules(1);
    return [await simulate(scheduler, each, true), scheduler.report().length];
  };
  expect(await replay()).toEqual(await replay());
});
