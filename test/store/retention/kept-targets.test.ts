import { expect, test } from "vitest";
import { utf8 } from "../../../src/codec/bytes.ts";
import { DAY } from "../../../src/codec/clock.ts";
import { toArray } from "../../../src/codec/concurrency.ts";
import { deletePath } from "../../../src/store/retention/delete-on-request.ts";
import { removeFlagged } from "../../../src/store/retention/flag-then-remove.ts";
import { pinPath } from "../../../src/store/retention/path-pins.ts";
import { keptTargets, pathPins, presentTargets } from "../../../src/store/retention/pin.ts";
import { flagExpiring } from "../../../src/store/safety/flags.ts";
import { MemoryDeployment } from "../../support/memory-store.ts";
import { makePath } from "../../support/paths.ts";

const library = makePath("library", "library");
const [v1, v3, v4] = ["v1", "v3", "v4"].map((name) => makePath(name, name));
const v2 = makePath("v2", "v2", { references: [library] });
const ALL = [library, v1, v2, v3, v4];

async function deploy() {
  const world = new MemoryDeployment({ caches: { main: { retention: { max_idle: "1d" } } } });
  await world.add(ALL);
  return Object.assign(world, {
    pin: (path, options, expiresAt) => pinPath(world.cache(), "app", path.hash, expiresAt, options),
    kept: async () => keptTargets(await pathPins(world.cache()).get("app")),
    async survivors() {
      await world.clock.sleep(3 * DAY);
      await world.collect({ grace: 0 });
      return world.offered(ALL);
    },
  });
}

test("the last distinct targets outlast expiry and deletion, and `keep` outlasts a move", async () => {
  const world = await deploy();
  await world.pin(v1, { keep: 3 });
  for (const path of [v2, v3, v4, v3]) await world.pin(path);
  expect(await world.kept()).toEqual([v3.path, v4.path, v2.path]);
  await expect(deletePath(world.cache(), library.hash, { referrers: true })).rejects.toThrow(
    `${v2.path} is pinned as "app"`,
  );
  expect(await world.survivors()).toEqual(["library", "v2", "v3", "v4"]);
  await world.pin(v3, { keep: 1 });
  expect(await world.survivors()).toEqual(["v3"]);
});

test("pinning one path over and over pushes no kept target out", async () => {
  const world = await deploy();
  await world.pin(v1, { keep: 2 });
  for (let count = 0; count < 60; count++) await world.pin(v3);
  expect((await pathPins(world.cache()).get("app")).history).toHaveLength(51);
  expect(await world.survivors()).toEqual(["v1", "v3"]);
});

test("keeping more saves a target from a remover that has already looked, and skips one that is gone", async () => {
  const world = await deploy();
  for (const path of [v1, v3, v4]) await world.pin(path);
  await deletePath(world.cache(), v3.hash);
  await flagExpiring(world.cache(), v1.hash, "flag");
  await world.pin(v4, { keep: 3 });
  const [{ value }] = await toArray(pathPins(world.cache()).scan());
  expect(presentTargets(value)).toEqual([v4.path, v1.path]);
  const doomed = [{ hash: v1.hash, flag: "flag" }];
  expect(await removeFlagged(world.cache(), doomed, new Set(), "expired")).toEqual([]);
  expect(await world.survivors()).toEqual(["v1", "v4"]);
});

test.each([
  ["is undone", [], [v3, v1]],
  ["leaves a later move alone", [v2], [v2, v4]],
])("a move to a path that vanishes meanwhile %s", async (_, later, kept) => {
  const world = await deploy();
  await world.pin(v1, { keep: 2 });
  await world.pin(v3);
  let hasStruck = false;
  const cache = world.cache("main", async ({ operation, key }, proceed) => {
    if (hasStruck || operation !== "put" || !key.includes("/pins/")) return proceed();
    hasStruck = true;
    await deletePath(world.cache(), v4.hash);
    const written = await proceed();
    for (const path of later) await world.pin(path);
    return written;
  });
  await expect(pinPath(cache, "app", v4.hash)).rejects.toMatchObject({ code: "not-found" });
  expect(await world.kept()).toEqual(kept.map(({ path }) => path));
});

test("keeping fewer needs the right to, unless the pin has expired", async () => {
  const world = await deploy();
  const pin = (keep, expiresAt) => world.pin(v1, { keep, mayShorten: false }, expiresAt);
  const tomorrow = world.clock.now() + DAY;
  for (const keep of [2, 3, 3, undefined]) await pin(keep, tomorrow);
  await expect(pin(2)).rejects.toMatchObject({ code: "forbidden" });
  await world.clock.sleep(DAY);
  expect(await pin(2)).toMatchObject({ keep: 2 });
});

test("a pin that an earlier release stored keeps its present target alone", async () => {
  const world = await deploy();
  const history = [{ target: v1.path, pinnedAt: 0 }];
  const stored = JSON.stringify({ version: 1, target: v3.path, pinnedAt: 1, history });
  await world.bucket.put("caches/main/pins/app", utf8(stored));
  expect(await world.survivors()).toEqual(["v3"]);
});
