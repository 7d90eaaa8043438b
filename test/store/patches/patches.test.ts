import { zstdDecompressSync } from "node:zlib";
import { expect, test } from "vitest";
import { concat, toText } from "../../../src/codec/bytes.ts";
import { DAY, HOUR, SECOND } from "../../../src/codec/clock.ts";
import { collect } from "../../../src/codec/streams.ts";
import { applyPatch } from "../../../src/delta/patch.ts";
import { SecretKey } from "../../../src/nix/keys.ts";
import { findPatch } from "../../../src/store/patches/find.ts";
import { patchName } from "../../../src/store/patches/kept.ts";
import { findManifest } from "../../../src/store/patches/manifests.ts";
import { orderPatches, STRANGERS_ORDERS_A_DAY } from "../../../src/store/patches/orders.ts";
import { deletePath } from "../../../src/store/retention/delete-on-request.ts";
import { pinPath } from "../../../src/store/retention/path-pins.ts";
import { contentsOf } from "../../../src/store/status/contents.ts";
import { countUse } from "../../../src/store/status/usage.ts";
import { noise } from "../../support/data.ts";
import { generation } from "../../support/generations.ts";
import { MemoryDeployment } from "../../support/memory-store.ts";
import { makePath } from "../../support/paths.ts";
import { pushInTurn } from "../repack/history.ts";

const [old, recent, next] = [1, 2, 3].map((number) => generation("app", number));
const wish = (target, base) => ({
  path: target.hash,
  bases: [{ path: base.hash, narHash: base.narinfo.narHash }],
});
const stateOf = async (world, target, base) =>
  (await findPatch(world.cache(), wish(target, base))).state;
const kept = (world) => world.keys("caches/main/patches/");

async function filled(settings) {
  const world = new MemoryDeployment(settings);
  await world.add([...old.all, ...recent.all]);
  return world;
}

async function order(world, more) {
  await world.clock.sleep(SECOND);
  const isTaken = await orderPatches(world.cache(), {
    roots: [],
    patches: [],
    hadToken: true,
    ...more,
  });
  await world.runQueue();
  return isTaken;
}

const UPDATE = { roots: [{ path: recent.top.hash, from: old.top.hash }] };

async function namedIn(world, { hash }) {
  const manifest = await findManifest(world.cache(), hash);
  const text = manifest ? toText(zstdDecompressSync(manifest.bytes)) : "";
  return Array.from(text.matchAll(/^StorePath: .*-(\w+-\d)$/gm), ([, name]) => name).sort();
}

test.for(["whole", "deltas", "loose"])(
  "patches are made between NARs that are %s",
  async (form) => {
    const world = new MemoryDeployment();
    const programs = [old, recent, next].map(({ program }) => program);
    if (form === "deltas") await pushInTurn(world, programs);
    else await (form === "loose" ? world.addLoose(programs) : world.add(programs));
    await order(world, { patches: [wish(recent.program, old.program)] });
    const { object } = await findPatch(world.cache(), wish(recent.program, old.program));
    const base = {
      ...old.program.narinfo,
      read: ({ offset, length }) => old.program.nar.subarray(offset, offset + length),
    };
    const made = await collect(
      applyPatch(object.stream(), recent.program.narinfo, async () => base),
      2e6,
    );
    expect([Buffer.compare(made, recent.program.nar), object.size < 2000]).toEqual([0, true]);
  },
);

test("a cache that nobody pulls from keeps nothing, and one that is pulled from patches ahead", async () => {
  const world = await filled();
  for (const { top } of [old, recent]) await pinPath(world.cache(), "prod", top.hash);
  await world.runQueue();
  expect([await kept(world), await world.keys("caches/main/state/")]).toEqual([[], []]);

  await countUse(world.cache(), { root: { path: recent.top.path, hadToken: true } });
  await world.add(next.all);
  expect(await stateOf(world, next.program, recent.program)).toBe("kept");
  expect(await namedIn(world, next.top)).toEqual(["data-3", "library-3", "program-3", "top-3"]);

  await pinPath(world.cache(), "prod", old.top.hash);
  await world.runQueue();
  expect(await stateOf(world, old.library, recent.library)).toBe("kept");
});

test("a second order for the same makes nothing, and a patch that saves little is not tried again", async () => {
  const world = await filled();
  const unlike = makePath("app-program-9", noise(1_500_000, "unlike"));
  await world.add([unlike]);
  const both = { ...UPDATE, patches: [wish(unlike, old.program)] };
  await order(world, both);
  expect(await stateOf(world, unlike, old.program)).toBe("none");
  world.production.tally();
  await order(world, both);
  const { calls } = world.production.tally();
  expect(
    calls.filter(
      ({ operation, key }) => /^packs/.test(key) || (operation === "put" && /patches\//.test(key)),
    ),
  ).toEqual([]);
});

test.for(["target", "base"])(
  "deleting a patch's %s takes it and the manifests at once",
  async (end) => {
    const world = await filled();
    await order(world, UPDATE);
    const { program } = end === "target" ? recent : old;
    await deletePath(world.cache(), program.hash, { referrers: true });
    expect(await stateOf(world, recent.program, old.program)).toBe("none");
    expect(await namedIn(world, recent.top)).toEqual(end === "target" ? [] : ["top-2"]);
    expect(await kept(world)).toEqual([
      `caches/main/patches/${patchName(recent.library.narinfo.narHash, old.library.narinfo.narHash)}`,
    ]);
  },
);

test("a path that only claims a NarHash gets no patch of it, and neither does another cache", async () => {
  const world = await filled({ caches: { other: {} } });
  await order(world, UPDATE);
  const { narHash, narSize } = recent.program.narinfo;
  const liar = makePath("liar", "x", { fields: { narHash, narSize } });
  await world.upload(liar);
  expect(await stateOf(world, liar, old.program)).toBe("none");
  await world.add([old.program], "other");
  expect((await findPatch(world.cache("other"), wish(recent.program, old.program))).state).toBe(
    "none",
  );
});

test("a new signing key outdates a manifest", async () => {
  const world = await filled();
  await order(world, UPDATE);
  world.configure({}, { NARTHEX_SIGNING_KEY: SecretKey.generate("new-1").reveal() });
  expect(await namedIn(world, recent.top)).toEqual(["top-2"]);
  await order(world, UPDATE);
  const { bytes } = await findManifest(world.cache(), recent.top.hash);
  expect(toText(zstdDecompressSync(bytes)).match(/^Sig: new-1:/gm)).toHaveLength(4);
});

test("collection takes what has not been used for a week, and what is of a path that has expired", async () => {
  const world = await filled({ caches: { main: { retention: { max_idle: "10d" } } } });
  await order(world, UPDATE);
  const used = patchName(recent.program.narinfo.narHash, old.program.narinfo.narHash);
  const useAfter = async (time, options) => {
    await world.clock.sleep(time);
    await countUse(world.cache(), { kept: used });
    await world.collect(options);
    return (await kept(world)).length;
  };
  expect([await useAfter(6 * DAY), await useAfter(2 * DAY)]).toEqual([3, 1]);
  expect(await useAfter(4 * DAY, { grace: 0 })).toBe(0);
});

test("patches never take more than a quarter of a cache's bytes, and the unused make way", async () => {
  const world = new MemoryDeployment({ collection: { deltas: false } });
  const versions = [1, 2, 3, 4].map((number) =>
    makePath(`half-${number}`, concat([noise(1e6, "common"), noise(6e5, number)])),
  );
  await world.add(versions);
  const allowance = (await contentsOf(world.cache(), undefined)).storedBytes / 4;
  const [base, ...targets] = versions;
  await order(world, { patches: targets.map((target) => wish(target, base)) });
  const states = () => Promise.all(targets.map((target) => stateOf(world, target, base)));
  expect(await states()).toEqual(["kept", "kept", "unmade"]);
  await order(world, { patches: [wish(targets[2], base)] });
  expect((await states()).filter((state) => state === "kept")).toHaveLength(2);
  expect(await stateOf(world, targets[2], base)).toBe("kept");
  expect(await world.size("caches/main/patches/")).toBeLessThan(allowance);

  const before = await states();
  const unlike = makePath("half-9", noise(1_600_000, "unlike"));
  await world.add([unlike]);
  await order(world, { patches: [wish(unlike, base)] });
  expect(await states()).toEqual(before);
});

test("callers without a token share a few orders a day", async () => {
  const world = await filled();
  const taken = [];
  for (let count = 0; count < 30; count++)
    taken.push(await order(world, { ...UPDATE, hadToken: false }));
  expect(taken.filter(Boolean)).toHaveLength(STRANGERS_ORDERS_A_DAY);
  expect(await order(world, UPDATE)).toBe(true);
  await world.clock.sleep(DAY);
  expect(await order(world, { ...UPDATE, hadToken: false })).toBe(true);
});

test("a long order goes on in further invocations", async () => {
  const world = await filled();
  await orderPatches(world.cache(), {
    roots: [],
    patches: ["library", "program"].map((part) => wish(recent[part], old[part])),
    hadToken: true,
  });
  expect(await world.runQueue({ calls: 1, bytes: 1, milliseconds: HOUR })).toBe(2);
  expect(await kept(world)).toHaveLength(2);
});
