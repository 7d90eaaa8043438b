import { describe, expect } from "vitest";
import { digestOf } from "../../src/castore/digest.ts";
import { MiB } from "../../src/codec/bytes.ts";
import { sumOf } from "../../src/codec/quantities.ts";
import { noise } from "../support/data.ts";
import { BOOKKEEPING } from "../support/memory-store.ts";
import { NIX, NixClient } from "../support/nix-client.ts";
import { makePath, packageTree } from "../support/paths.ts";
import { scratch } from "../support/programs.ts";
import { testOnStore } from "../support/real-s3.ts";
import { startServer } from "../support/server.ts";

const tree = packageTree("on S3");
const library = makePath("library", tree);
const [older, newer] = [1, 2].map((number) =>
  makePath(`app-${number}`, { bin: noise(3 * MiB).with(MiB, number) }, { references: [library] }),
);
// Large enough to be staged in parts.
const large = makePath("large", noise(17 * MiB, "large"));

async function deployOn(store, settings = {}) {
  const prefix = `${crypto.randomUUID()}/`;
  const server = await startServer(store.deployment({ ...settings, prefix }));
  const objects = () => store.objects(prefix);
  const keys = async (pattern = /^/) =>
    (await objects()).map(({ key }) => key).filter((key) => pattern.test(key));
  const collect = async (options) => {
    const report = await server.collect(options);
    expect(report.error).toBeNull();
    return report;
  };
  return { server, objects, keys, collect };
}

async function aWholeLife(store) {
  const { server, objects, keys, collect } = await deployOn(store);
  const machine = (label) => new NixClient(NIX[label], scratch(), server);
  const expectPulled = async (label, ...paths) => {
    const puller = machine(label);
    await puller.pull(server.url, ...paths);
    for (const path of paths) expect(digestOf(await puller.dump(path))).toBe(digestOf(path.nar));
  };
  const push = async (label, ...paths) => {
    const pusher = machine(label);
    await pusher.register(...paths);
    await pusher.push(`${server.url}?compression=none`, ...paths);
  };

  await push("system", library, older);
  await server.holdIngestion();
  await push("newest", library, newer, large);
  await expectPulled("system", newer, large);
  expect(await server.releaseIngestion()).toMatchObject({ rejected: 0, unchunked: 0 });

  expect((await collect()).repacked.deltas).toBe(1);
  await collect();
  // A new isolate knows of the store only what the bucket has noted.
  await server.restart();
  await expectPulled("newest", older, newer, large);
  const { URL: url } = await server.narinfo(large.hash);
  const range = await server.bytes(`/${url}`, { headers: { Range: "bytes=9000000-9000099" } });
  expect(range).toEqual((await server.bytes(`/${url}`)).slice(9_000_000, 9_000_100));
  const file = digestOf(tree.share["part-7.txt"]);
  expect(digestOf(await server.bytes(`/api/v1/blobs/${file}`))).toBe(file);
  expect(sumOf(await objects(), ({ size }) => size)).toBeLessThan(22 * MiB);
  expect(await server.finish("verify", { deep: true })).toMatchObject({
    checked: 4,
    problems: 0,
    error: null,
  });

  for (const { hash } of [newer, large]) await server.api("DELETE", `/caches/main/paths/${hash}`);
  expect((await collect()).removed.packs).toBeGreaterThan(0);
  await expectPulled("system", older);

  await server.api("DELETE", `/caches/main/paths/${library.hash}?referrers`);
  await collect();
  expect((await keys()).filter((key) => !BOOKKEEPING.test(key))).toEqual([]);
  expect(await server.keys()).toEqual([]);
  expect(server.logs.filter((line) => /-failed"|"status":5/.test(line))).toEqual([]);
}

async function cachesWithLikeNames(store) {
  const { server, keys, collect } = await deployOn(store, { caches: { "main-old": {} } });
  const names = ["main", "main-old", "main-dev", "team"];
  for (const name of names.slice(2)) await server.api("POST", "/caches", { name });
  for (const name of names) {
    const paths = [600_000, 1, 2, 3].map((size) => makePath(`${name}-${size}`, noise(size, name)));
    await server.add(paths, { base: `/${name}` });
  }

  await collect({ graceSeconds: undefined });
  await collect();
  expect(await keys(/^packs/)).toHaveLength(4);
  expect(await server.finish("verify", { deep: true })).toMatchObject({ checked: 16, problems: 0 });
  const stats = await server.api("GET", "/stats");
  expect(stats.paths).toBe(16);

  await server.api("DELETE", "/caches/main-dev");
  await collect();
  expect([await keys(/^caches.main-dev/), (await keys(/^packs/)).length]).toEqual([[], 3]);
  expect(await server.finish("verify", { deep: true })).toMatchObject({ checked: 12, problems: 0 });
}

describe.each(["MinIO", "SeaweedFS"])("on %s", (kind) => {
  testOnStore(kind, "a cache's whole life", aWholeLife, Object.values(NIX));
  testOnStore(kind, "caches with like names are all kept, and counted", cachesWithLikeNames);
});

testOnStore("Garage", "Garage is refused, since it ignores conditions", async (store) => {
  const { server, keys } = await deployOn(store);
  const response = await server.fetch("/nix-cache-info");
  expect(await response.text()).toMatch("does not honour conditional writes");
  expect(await keys()).toEqual([]);
});
