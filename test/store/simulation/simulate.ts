import { deepStrictEqual as equal } from "node:assert";
import * as fc from "fast-check";
import { DAY, HOUR } from "../../../src/codec/clock.ts";
import { namePart } from "../../../src/nix/store-path.ts";
import { openCache } from "../../../src/store/cache.ts";
import { CacheRegistry } from "../../../src/store/caches/registry.ts";
import { collection } from "../../../src/store/collect/collector.ts";
import { StoredContent } from "../../../src/store/content/stored-content.ts";
import { findPath } from "../../../src/store/paths/lookup.ts";
import { gateOf } from "../../../src/store/safety/gate.ts";
import { countPaths } from "../../../src/store/status/counts.ts";
import { OMISSIONS } from "../../bucket/wrong-listings.ts";
import { seededRandom } from "../../support/data.ts";
import { BOOKKEEPING, keysIn } from "../../support/memory-store.ts";
import { ACTORS, CACHES, FILES, PATHS, pathNamed } from "./actors.ts";
import { Ledger } from "./ledger.ts";
import { TEAM, World } from "./world.ts";

export const CALM = { error: 0, crash: 0, stall: 0, loss: 0, garble: 0 };

const NAMES = PATHS.map(({ path }) => namePart(path));

const action = fc.record({
  kind: fc.constantFrom(
    ...[
      "push",
      "push",
      "push",
      "push",
      "push",
      "collect",
      "collect",
      "collect",
      "delete",
      "delete",
    ],
    ...["download", "download", "pin", "putBlob", "putChunk", "cron", "destroy", "pull"],
    ...["restore", "restore", "promote", "promote", "pinInherited", "batch", "batch"],
  ),
  cache: fc.constantFrom("main", ...CACHES),
  path: fc.constantFrom(...NAMES, ...NAMES.filter((name) => name.startsWith("app"))),
  file: fc.nat(FILES.length - 1),
  flag: fc.boolean(),
});

/** A deleter asks with and without a folder's slash. At any time, only one way is answered wrongly. */
const wrongListings = fc.record({
  prefixes: fc.constantFrom(/\/$/, /[^/]$/, /(?<!^caches)\/$/, /(?<!^caches)\/$/),
  how: fc.constantFrom(...Object.keys(OMISSIONS)),
  chance: fc.constantFrom(0.2, 1),
});

const anyScenario = fc.record({
  layout: fc.constantFrom("default", "default", "default", "snix"),
  isLax: fc.constantFrom(false, false, true),
  /** How many of the first rounds store as format 1 did. */
  format1Rounds: fc.constantFrom(0, 0, 1, 2),
  budget: fc.record({ calls: fc.constantFrom(5, 40, 5000), milliseconds: fc.constant(60_000) }),
  chaos: fc.record({
    error: fc.constantFrom(0, 0.01, 0.05),
    crash: fc.constantFrom(0, 0.002, 0.01),
    stall: fc.constantFrom(0.01, 0.04),
    loss: fc.constantFrom(0, 0.2),
    garble: fc.constantFrom(0, 0.2),
  }),
  rounds: fc.array(
    fc.record({
      actions: fc.array(action, { minLength: 2, maxLength: 6 }),
      wrong: fc.option(wrongListings, { nil: undefined, freq: 2 }),
      pause: fc.constantFrom(1, 1, HOUR, 2 * DAY, 5 * DAY),
    }),
    { minLength: 2, maxLength: 6 },
  ),
});

/** The same on every run, and the first ones whatever their number. Without a scenario, any. */
export function schedules(count, scenario = undefined) {
  const arbitrary = fc.tuple(
    fc.scheduler(),
    fc.integer(),
    scenario ? fc.constant(scenario) : anyScenario,
  );
  return fc.sample(fc.noBias(arbitrary), { numRuns: count, seed: 1 });
}

/** Not `fc.assert`: a schedule cannot be shrunk, and its report would be thousands of lines. */
export async function simulateAll(count, scenario = undefined, { part = 0, parts = 1 } = {}) {
  const only = process.env.NARTHEX_SCHEDULE;
  const left = await schedules(count, scenario);
  for (let number = 0; left.length > 0; number++) {
    // A scheduler remembers every step, so ten thousand used ones would fill the heap.
    const schedule = left.shift();
    if (number % parts !== part || (only && Number(only) !== number)) continue;
    await simulate(...schedule).catch((cause) => {
      throw new Error(`${cause.message}; NARTHEX_SCHEDULE=${number} replays it`, { cause });
    });
  }
}

/** Ids decide the order of listings, and jitter the order of retries. */
export async function simulate(scheduler, seed, scenario) {
  const unseeded = [Math.random, crypto.getRandomValues];
  const random = seededRandom(seed);
  Math.random = random;
  crypto.getRandomValues = (bytes) => bytes.map(() => random() * 256);
  try {
    return await play(new World(scheduler, random, scenario), scenario);
  } finally {
    [Math.random, crypto.getRandomValues] = unseeded;
  }
}

async function play(world, { rounds, format1Rounds = 0 }) {
  const ledger = new Ledger();
  await new CacheRegistry(world.bucket).update(() => [{ id: TEAM, createdAt: 0, table: {} }]);
  world.onChange = async ({ operation, key }) => {
    if (operation === "delete" || /\/(paths|nars)\//.test(key)) await ledger.check(world);
  };
  const act = (kind, details = {}) => world.spawn(() => ACTORS[kind](world, ledger, details));
  for (const [number, { actions, pause, slow = [], wrong }] of rounds.entries()) {
    world.isFormat1 = number < format1Rounds;
    Object.assign(world, { slow, wrong });
    if (!(await collection(world.observer()).read()).current)
      ledger.noteIdle(world.clock.now() - 1);
    for (const { kind, path, file, ...rest } of actions)
      act(kind, { ...rest, path: pathNamed(path), file: FILES[file] });
    await world.run(120);
    await ledger.check(world);
    world.clock.time += pause;
  }

  Object.assign(world, { chaos: CALM, slow: [], wrong: undefined, isFormat1: false });
  for (let tick = 0; tick < 2; tick++) {
    world.clock.time += HOUR;
    act("cron");
    await world.run(Number.POSITIVE_INFINITY);
  }
  await ledger.check(world);
  await expectSettled(world, ledger);
  world.onChange = async () => {};
  await expectEmptiable(world, act);
  return world.clock.now();
}

async function expectSettled(world, ledger) {
  const store = world.observer();
  equal((await collection(store).read()).current, undefined);
  equal((await gateOf(store).read()).closed, false);
  for (const name of ledger.cachesIn(world)) {
    const cache = openCache(store, name);
    const { pending, rejected, damaged } = await countPaths(cache);
    equal({ pending, rejected, damaged }, { pending: 0, rejected: 0, damaged: 0 });
    for (const { hash, path } of PATHS) {
      const status = (await findPath(cache, hash))?.status;
      equal(status?.state === "pending", false, `${path} is pending for ever`);
      if (status?.state !== "ingested") continue;
      const content = new StoredContent(store);
      const { type, digest } = status.root;
      const graph = type === "directory" ? await content.directories(digest) : undefined;
      for (const file of graph?.files().keys() ?? [digest]) {
        equal(Boolean(await content.blob(file)), true, `a file of ${path} is lost to the index`);
      }
    }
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
  equal(
    (await keysIn(world.bucket)).filter((key) => !BOOKKEEPING.test(key)),
    [],
  );
}
