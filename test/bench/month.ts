import { existsSync } from "node:fs";
import { concat, MiB, utf8 } from "../../src/codec/bytes.ts";
import { DAY, HOUR } from "../../src/codec/clock.ts";
import { sumOf } from "../../src/codec/quantities.ts";
import { drain } from "../../src/codec/streams.ts";
import { startCollection } from "../../src/store/collect/collector.ts";
import { CRON_INTERVAL } from "../../src/store/dispatch/cron.ts";
import { noteTick } from "../../src/store/dispatch/ticks.ts";
import { openNarFile } from "../../src/store/nars/serving.ts";
import { findPath, recordUse } from "../../src/store/paths/lookup.ts";
import { PACKING } from "../../src/store/settings.ts";
import { openClaimable } from "../../src/store/uploads/named-file.ts";
import { noise } from "../support/data.ts";
import { MemoryDeployment } from "../support/memory-store.ts";
import { makePath } from "../support/paths.ts";
import { VECTORS, vectorText } from "../support/vectors.ts";

/** A month, in bytes of NARs. */
export const TEAM = { pushed: 50e9, pulled: 1000e9, keptDays: 90 };

/** Content and thresholds shrink by this much, which leaves the calls as they are. */
const SCALE = 128;

/** Enough for expiry, and then the purging of tombstones, to have reached their steady state. */
const WARM_UP_DAYS = 135;
const COUNTED_DAYS = 11;

/** The keys that hold neither content nor a path's state. */
const DERIVED = /^(index|gc|tasks)\/|catalog\/|notices$/;

/**
 * Counts the calls of a team's ordinary days, through the real code on the memory bucket. Each real
 * path's size is a line, which gets a new version every few days. Returns calls a month by purpose.
 */
export async function countMonth(zstdShare) {
  if (!existsSync(VECTORS)) return undefined;
  const sizes = Array.from(
    vectorText("narinfo/corpus.txt").matchAll(/^NarSize: (\d+)/gm),
    ([, size]) => Number(size),
  );
  const pathsADay = TEAM.pushed / 30 / (sumOf(sizes, Number) / sizes.length);
  const world = new MemoryDeployment({
    zstd_level: 1,
    caches: { main: { retention: { max_idle: `${TEAM.keptDays}d` } } },
  });
  world.config = {
    ...world.config,
    packing: { maxInline: PACKING.maxInline / SCALE, leastSaving: PACKING.leastSaving / SCALE },
  };
  world.production.set({ subrequests: 1e9, throttle: false });

  // The first tick builds the index, which is no part of an ordinary day.
  await world.runCron();

  const newest = [];
  let pushed = 0;
  function nextPath() {
    const [line, version] = [pushed % sizes.length, Math.floor(pushed++ / sizes.length)];
    const content = noise(Math.ceil((sizes[line] * zstdShare) / SCALE), line);
    // Every other line is released, and changes a third of itself. The rest are rebuilt.
    for (let age = Math.max(version - 3, 0); line % 2 && age <= version; age++) {
      const third = Math.floor(content.length / 3);
      content.set(noise(third >> 1, `${line} ${age}`), (age % 6) * (third >> 1));
    }
    newest[line] = makePath(
      `line${line}-${version}`,
      concat([content, utf8(`${line} ${version}`)]),
    );
    return newest[line];
  }

  const counted = {};
  let derivedWrites = 0;
  async function count(purpose, work, times = 1) {
    world.production.tally();
    const before = world.messages;
    await work();
    await world.runQueue();
    const calls = { ...world.production.tally(), messages: world.messages - before };
    for (const { operation, key } of calls.calls)
      if (operation === "put" && purpose !== "cron" && DERIVED.test(key))
        derivedWrites += (times * 30) / COUNTED_DAYS;
    counted[purpose] ??= { writes: 0, lists: 0, reads: 0, messages: 0 };
    for (const kind of Object.keys(counted[purpose]))
      counted[purpose][kind] += (calls[kind] * times * 30) / COUNTED_DAYS;
  }
  async function push() {
    const path = nextPath();
    await findPath(world.cache(), path.hash);
    await openClaimable(world.cache(), path.narName);
    await world.upload(path);
  }
  async function tick() {
    await world.runCron();
    await noteTick(world.store());
  }
  async function pull({ hash }) {
    const record = await findPath(world.cache(), hash);
    await drain((await openNarFile(world.cache(), record.file.name)).read());
    return record;
  }

  for (let day = 0; day < WARM_UP_DAYS + COUNTED_DAYS; day++) {
    const isCounted = day >= WARM_UP_DAYS;
    const step = isCounted ? count : (_, work) => work().then(() => world.runQueue());
    for (let hour = 1; hour <= 24; hour++) {
      await step("pushes", async () => {
        while (pushed < pathsADay * (day + hour / 24)) await push();
      });
      world.clock.time = world.createdAt + day * DAY + hour * HOUR - CRON_INTERVAL;
      if (isCounted) await count("cron", tick, HOUR / CRON_INTERVAL - 1);
      world.clock.time += CRON_INTERVAL;
      if (isCounted && hour < 24) await count("cron", tick);
    }
    if (
      isCounted ||
      day % 15 === 14 ||
      (day > TEAM.keptDays && day % 4 === 0) ||
      day > WARM_UP_DAYS - 4
    )
      await step("collection", () => startCollection(world.store()));
    if (!isCounted) continue;
    const records = [];
    const pullsADay = (pathsADay * TEAM.pulled) / TEAM.pushed;
    await count(
      "pulls",
      async () => {
        for (const path of newest) records.push(await pull(path));
      },
      pullsADay / sizes.length,
    );
    await count("use", async () => {
      for (const record of records) await recordUse(world.cache(), record);
    });
  }
  // At full size, a large pack goes in parts of 12 MiB, and a large upload is found by a list.
  const stored = sizes.map((size) => size * zstdShare);
  const share = (30 * pathsADay) / sizes.length;
  counted.pushes.writes +=
    share *
    sumOf(
      stored,
      (size) => (size > 12 * MiB ? Math.ceil(size / (12 * MiB)) + 1 : 0) + Number(size > 16 * MiB),
    );
  counted.pushes.lists += share * sumOf(stored, (size) => Number(size > 16 * MiB));
  return { counted, derivedWrites, paths: 30 * pathsADay };
}
