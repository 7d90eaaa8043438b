import { beforeAll, expect, test } from "vitest";
import { digestOf } from "../../src/castore/digest.ts";
import { utf8 } from "../../src/codec/bytes.ts";
import { formatRoot } from "../../src/store/services/messages.ts";
import { rebuild } from "../store/repack/history.ts";
import { noise } from "../support/data.ts";
import { makePath, packageTree } from "../support/paths.ts";
import { startServer, startSharedServer } from "../support/server.ts";

let server = {};

const trees = [1, 2, 3].map((number) => {
  const tree = packageTree();
  tree.bin.tool.content[number * 700_000] ^= 1;
  tree.share["part-70.txt"] = utf8(`version ${number}`);
  return tree;
});
const paths = trees.map((tree, index) => makePath(`app-${index + 1}`, tree));
const [leaf, keyframe, newest] = paths;

const at = ({ hash }, rest = "") => `/api/v1/caches/main/paths/${hash}${rest}`;

/** Everything that can be asked about the oldest path's content. */
async function answers() {
  const { root } = await server.api("GET", at(leaf).slice("/api/v1".length));
  const tool = `/api/v1/blobs/${digestOf(trees[0].bin.tool.content)}`;
  const { chunks } = await (await server.fetch(`${tool}/stat`)).json();
  const urls = [
    `/${leaf.hash}.ls`,
    ...[
      "/nar",
      "/export",
      "/files/share",
      "/files/bin/tool",
      "/files/share/part-70.txt",
      `/diff/${newest.hash}`,
    ].map((rest) => at(leaf, rest)),
    ...[
      tool,
      `${tool}/stat`,
      `/api/v1/blobs/${digestOf(trees[0].share["part-70.txt"])}`,
      `/api/v1/directories/${root.digest}`,
    ],
    ...chunks.map(({ digest }) => `/api/v1/chunks/${digest}`),
    `/nar/snix-castore/${formatRoot(root)}?narsize=${leaf.nar.length}`,
  ];
  const whole = await Promise.all(urls.map((url) => server.bytes(url)));
  const range = await server.bytes(tool, { headers: { Range: "bytes=600000-1700000" } });
  return [...whole, range].map(digestOf);
}

beforeAll(async () => {
  server = await startSharedServer({
    settings: { caches: { team: { private: true } } },
    production: { throttle: false },
  });
  for (const path of paths) {
    await server.add([path]);
    await server.collect();
  }
});

test("listings, files, exports, diffs and everything by digest are the same for a whole path and a leaf", async () => {
  await server.collect();
  expect(await server.keys("packs/")).toHaveLength(1);
  const repacked = await answers();
  await server.api("PUT", "/caches/main/pins/kept", { path: leaf.hash });
  expect((await server.collect()).repacked.restored).toBe(1);
  expect(await answers()).toEqual(repacked);
  expect(repacked).toContain(digestOf(leaf.nar));
});

test("a path says what it costs and leans on, and nothing of what a private cache holds", async () => {
  const describe = async (path, token) => (await server.fetch(at(path), { token })).json();
  const delta = await describe(keyframe);
  expect(delta).toMatchObject({
    form: "delta",
    leansOn: newest.storePath,
    sharedSize: delta.storedSize - delta.ownSize,
  });
  expect(delta.ownSize).toBeLessThan(delta.storedSize / 50);

  const large = noise(1_000_000, "large");
  const [guess, twin] = ["guess", "twin"].map((name) => makePath(name, large));
  await server.add([guess]);
  const alone = await describe(guess, null);
  expect(await describe(guess)).toMatchObject({ form: "whole", sharedSize: 0, leansOn: null });
  await server.add([makePath("private", { large, more: noise(50_000) })], { base: "/team" });
  await server.collect();
  expect((await describe(guess)).ownSize).toBeLessThan(2000);
  expect(await describe(guess, null)).toEqual(alone);

  await server.add([twin]);
  expect(await describe(twin)).toMatchObject({ ownSize: 0, leansOn: guess.storePath });
});

test("staging and what awaits deletion are counted apart from content", async () => {
  await server.collect();
  await server.collect();
  const { contentBytes } = await server.api("GET", "/stats");
  await server.add([makePath("random", noise(2_000_000, "random"))]);
  await server.collect({ graceSeconds: 3600 });
  const stats = await server.api("GET", "/stats");
  expect(Math.round(stats.stagedBytes / 1e5)).toBe(20);
  expect(Math.round((stats.contentBytes - contentBytes) / 1e5)).toBe(20);
  expect(stats.contentBytes + stats.stagedBytes + stats.awaitingDeletionBytes).toBe(
    stats.storedBytes,
  );
});

test("downloads keep a version whole, the edge's too, and cost no write", async () => {
  const server = await startServer();
  const [used, unused, newest] = [1, 2, 3].map((number) => rebuild(number, "used"));
  await server.add([used, unused, newest]);
  const { URL: url } = await server.narinfo(used.hash);
  await server.tally();
  for (const _ of [1, 2, 3]) await server.bytes(`/${url}`);
  const { calls } = await server.tally();
  expect(calls.filter(({ operation, key }) => operation === "put" && !/usage$/.test(key))).toEqual(
    [],
  );
  await server.collect();
  const formOf = async ({ hash }) => (await server.api("GET", `/caches/main/paths/${hash}`)).form;
  expect(await Promise.all([used, unused].map(formOf))).toEqual(["whole", "delta"]);
});
