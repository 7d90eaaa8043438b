import { expect, onTestFinished, test } from "vitest";
import { rankingOf } from "../../../src/store/queries/ranking.ts";
import { findReferrers } from "../../../src/store/queries/referrers.ts";
import { SCAN_BUDGET, searchPaths } from "../../../src/store/queries/search.ts";
import { listPaths } from "../../../src/store/queries/sorted.ts";
import { deletePath } from "../../../src/store/retention/delete-on-request.ts";
import { contentsOf } from "../../../src/store/status/contents.ts";
import { measuredIn, readStats, recordStats } from "../../../src/store/status/sizes.ts";
import { MemoryDeployment } from "../../support/memory-store.ts";
import { makePath } from "../../support/paths.ts";
import { plant } from "./plant.ts";

/** Many have the same size. */
const pathsOf = (count) =>
  Array.from({ length: count }, (_, n) =>
    makePath(`${n % 2 ? "odd" : "even"}-${n}`, "x".repeat(8 * (n % 37))),
  );

const largestFirst = (paths) =>
  paths
    .toSorted((a, b) => b.nar.length - a.nar.length || (a.hash < b.hash ? -1 : 1))
    .map(({ hash }) => hash);

async function pagesOf(world, listing) {
  const pages = [];
  for (let after = undefined; after !== null; after = pages.at(-1).next) {
    const cache = world.cache();
    const { found, ...page } = await listPaths(cache, {
      text: "",
      sort: "largest",
      after,
      ...listing,
    });
    pages.push({ ...page, hashes: found.map(({ hash }) => hash), calls: cache.store.calls });
  }
  return pages;
}

const hashesIn = (pages) => pages.flatMap(({ hashes }) => hashes);

/** Makes a cache of a few hundred paths count as a large one. */
function scanOnly(paths) {
  const before = { ...SCAN_BUDGET };
  Object.assign(SCAN_BUDGET, { paths });
  onTestFinished(() => void Object.assign(SCAN_BUDGET, before));
}

const measure = (world) =>
  recordStats(world.store(), {
    objects: 0,
    storedBytes: 0,
    stagedBytes: 0,
    awaitingDeletionBytes: 0,
  });

test("pages follow one order across ties, with or without a search", async () => {
  const paths = pathsOf(200);
  const world = await plant(new MemoryDeployment(), paths);
  const pages = await pagesOf(world, { limit: 7 });
  expect(hashesIn(pages)).toEqual(largestFirst(paths));
  expect(new Set(pages.map(({ scope }) => scope))).toEqual(new Set(["all"]));
  expect(hashesIn(await pagesOf(world, { text: "odd", limit: 50 }))).toEqual(
    largestFirst(paths.filter((_, n) => n % 2)),
  );
});

test("the order by name holds across pages and in a ranking, with versions as Nix has them", async () => {
  const versions = Array.from({ length: 120 }, (_, n) => `lib_z-2.${n}`);
  const names = [
    "app",
    "app-1.0pre1",
    "app-1.0",
    "App-1.0.1",
    "app-dev",
    ...versions,
    `x${"_".repeat(210)}`,
  ];
  const paths = names.map((name) => makePath(name, ""));
  const world = await plant(new MemoryDeployment(), paths);
  const inOrder = paths.map(({ hash }) => hash);
  expect(hashesIn(await pagesOf(world, { sort: "name", limit: 7 }))).toEqual(inOrder);

  scanOnly(100);
  await measure(world);
  expect(hashesIn(await pagesOf(world, { sort: "name", limit: 50 }))).toEqual(inOrder);
  const { leaders, at } = await rankingOf(world.cache()).get("ranking");
  await rankingOf(world.cache()).put("ranking", { at, leaders: { largest: leaders.largest } });
  expect((await pagesOf(world, { sort: "name", limit: 200 }))[0].scope).toBe("part");
});

test("a large cache is sorted in parts that miss nothing, and say so", async () => {
  scanOnly(80);
  const paths = pathsOf(200);
  const pages = await pagesOf(await plant(new MemoryDeployment(), paths), { limit: 30 });
  const byHash = paths.toSorted((a, b) => (a.hash < b.hash ? -1 : 1));
  expect(hashesIn(pages)).toEqual(
    [0, 80, 160].flatMap((at) => largestFirst(byHash.slice(at, at + 80))),
  );
  expect(new Set(pages.map(({ scope }) => scope))).toEqual(new Set(["part"]));
});

test("a part stays the same when its first page has warmed the catalog", async () => {
  const paths = pathsOf(3200);
  const pages = await pagesOf(await plant(new MemoryDeployment(), paths), { limit: 900 });
  expect(pages[0].scope).toBe("part");
  expect(hashesIn(pages).sort()).toEqual(paths.map(({ hash }) => hash).sort());
  expect(Math.max(...pages.map(({ calls }) => calls))).toBeLessThan(SCAN_BUDGET.calls + 400);
});

test("a collection ranks a large cache, until it is small again", async () => {
  const paths = pathsOf(1100);
  const world = await plant(new MemoryDeployment(), paths);
  await searchPaths(world.cache(), { text: "nothing", limit: 1 });
  scanOnly(100);
  await measure(world);
  const [gone, ...rest] = largestFirst(paths).slice(0, 1000);
  await deletePath(world.cache(), gone);
  const pages = await pagesOf(world, { limit: 250 });
  expect(hashesIn(pages)).toEqual(rest);
  expect(pages).toMatchObject(Array(4).fill({ scope: "ranking", calls: 251 }));

  Object.assign(SCAN_BUDGET, { paths: 2000 });
  await measure(world);
  expect(await world.keys("caches/main/state/ranking")).toEqual([]);
});

test.for(["nonsense", "___nonsense", "__x_", "____"])(
  "%j is no place to go on from",
  async (after) => {
    const listing = { text: "", sort: "newest", limit: 1, after };
    await expect(listPaths(new MemoryDeployment().cache(), listing)).rejects.toThrow(
      "not the next",
    );
  },
);

test("contents are counted, sampled or recalled, as the cache's size allows", async () => {
  const paths = pathsOf(5200);
  const world = await plant(new MemoryDeployment(), paths.slice(0, 300));
  const contents = async () => {
    const cache = world.cache();
    return {
      ...(await contentsOf(cache, measuredIn(await readStats(cache.store), cache))),
      calls: cache.store.calls,
    };
  };
  expect(await contents()).toMatchObject({
    basis: "counted",
    paths: 300,
    pushes: [{ paths: 300 }],
  });

  await plant(world, paths.slice(300));
  const sampled = await contents();
  expect(sampled.basis).toBe("sampled");
  expect(Math.abs(sampled.paths / paths.length - 1)).toBeLessThan(0.1);
  expect(sampled.calls).toBeLessThan(1100);

  await pagesOf(world, { text: "nothing", limit: 1 });
  await measure(world);
  expect(await contents()).toMatchObject({ basis: "measured", paths: paths.length, calls: 1 });
});

test("referrers are found through long lists of references, as far as one scan goes", async () => {
  const leaves = pathsOf(120);
  const wide = makePath("wide", "", { references: leaves });
  const top = makePath("top", "", { references: [wide] });
  const world = await plant(new MemoryDeployment(), [...leaves, wide, top]);
  expect(await findReferrers(world.cache(), leaves[0].hash)).toEqual({
    paths: [wide.path, top.path],
    isComplete: true,
  });
  scanOnly(50);
  expect(await findReferrers(world.cache(), top.hash)).toEqual({ paths: [], isComplete: false });
});
