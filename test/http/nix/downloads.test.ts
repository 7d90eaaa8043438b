import { gzipSync } from "node:zlib";
import { beforeAll, expect, test } from "vitest";
import { formatHash, hashOf } from "../../../src/nix/hash.ts";
import { SecretKey } from "../../../src/nix/keys.ts";
import { parseNarInfo } from "../../../src/nix/narinfo.ts";
import { isSignedBy } from "../../../src/nix/path-info.ts";
import { makePath, packageTree } from "../../support/paths.ts";
import { eventually, startServer, startSharedServer } from "../../support/server.ts";

let server = {};
let fresh = 0;

beforeAll(async () => {
  const settings = {
    caches: { other: { priority: 7, store_dir: "/gnu/store", want_mass_query: false } },
  };
  server = await startSharedServer({ settings, production: { throttle: false } });
});

/** A path that no edge cache has seen. As a delta, it has a successor that is whole. */
async function addPackage(options, form = "whole") {
  const tree = packageTree(++fresh);
  const path = makePath(`package${fresh}-1`, tree, options);
  await server.add([path]);
  if (form === "delta") {
    tree.bin.tool.content[1_000_000] ^= 1;
    await server.add([makePath(`package${fresh}-2`, tree)]);
    await server.collect();
  }
  expect(await server.api("GET", `/caches/main/paths/${path.hash}`)).toMatchObject({ form });
  const url = `/${(await server.narinfo(path.hash)).URL}`;
  await server.tally();
  return { path, url };
}

const packsRead = async () =>
  (await server.tally()).calls.filter(({ key }) => key.startsWith("packs/"));

test("nix-cache-info says what is configured", async () => {
  expect(await (await server.fetch("/nix-cache-info")).text()).toBe(
    "StoreDir: /nix/store\nWantMassQuery: 1\nPriority: 41\n",
  );
  expect(await (await server.fetch("/other/nix-cache-info")).text()).toBe(
    "StoreDir: /gnu/store\nWantMassQuery: 0\nPriority: 7\n",
  );
});

test.for([
  "/favicon.ico",
  "/nar/",
  "/nar/x.nar",
  "/x.narinfo",
  `/${"0".repeat(32)}.narinfo`,
  `/${"0".repeat(32)}.ls`,
  "/nowhere/nix-cache-info",
  "/log/%ff",
  "/realisations/x",
  "/build-trace-v2/a/b.doi",
  "/debuginfo/abcd",
  "/api/v1/nothing",
])("%s is a plain 404, even to a browser", async (path) => {
  const response = await server.fetch(path, { headers: { Accept: "text/html" } });
  expect([response.status, response.headers.get("Content-Type")]).toEqual([
    404,
    "text/plain; charset=utf-8",
  ]);
});

test("HEAD and a matching ETag read no pack", async () => {
  const { path, url } = await addPackage();
  const head = await server.fetch(url, { method: "HEAD" });
  expect(head.headers.get("Content-Length")).toBe((await server.narinfo(path.hash)).FileSize);
  expect(head.headers.get("Accept-Ranges")).toBe("bytes");
  expect(
    await server.status(url, { headers: { "If-None-Match": `"x", ${head.headers.get("ETag")}` } }),
  ).toBe(304);
  expect(await packsRead()).toEqual([]);

  const narinfo = await server.fetch(`/${path.hash}.narinfo`, { method: "HEAD" });
  expect(
    await server.status(`/${path.hash}.narinfo`, {
      headers: { "If-None-Match": narinfo.headers.get("ETag") },
    }),
  ).toBe(304);
});

test.for(["whole", "delta"])(
  "stored %s, a file has its FileHash, and its ranges are the same from the edge",
  async (form) => {
    const { path, url } = await addPackage({}, form);
    const ranges = ["0-0", "5-300", "100000-900000", "1300000-", "-10", "7-99999999999"];
    const fetchRanges = () =>
      Promise.all(
        ranges.map(async (range) => {
          const response = await server.fetch(url, { headers: { Range: `bytes=${range}` } });
          const { status, headers } = response;
          return [
            status,
            headers.get("Content-Range"),
            headers.get("Accept-Ranges"),
            Buffer.from(await response.arrayBuffer()).toString("base64"),
          ];
        }),
      );
    await server.bytes(url, { headers: { Range: "bytes=-1000" } });
    expect(await packsRead()).toHaveLength(1);

    const cold = await fetchRanges();
    const whole = Buffer.from(await server.bytes(url));
    const size = whole.length;
    expect(await server.narinfo(path.hash)).toMatchObject({
      FileHash: formatHash(hashOf(whole)),
      FileSize: `${size}`,
    });
    const spans = [
      [0, 0],
      [5, 300],
      [100_000, 900_000],
      [1_300_000, size - 1],
      [size - 10, size - 1],
      [7, size - 1],
    ];
    expect(cold).toEqual(
      spans.map(([from, to]) => [
        206,
        `bytes ${from}-${to}/${size}`,
        "bytes",
        whole.subarray(from, to + 1).toString("base64"),
      ]),
    );
    expect(await fetchRanges()).toEqual(cold);

    expect(await server.status(url, { headers: { Range: `bytes=${size}-` } })).toBe(416);
    expect(
      await server.status(url, { headers: { Range: "bytes=0-9", "If-Range": '"another"' } }),
    ).toBe(200);
  },
);

test("a repeated narinfo or NAR costs no bucket call, and a deletion shows at once", async () => {
  const { path, url } = await addPackage();
  const file = await server.bytes(url);
  await eventually(
    "the edge has both",
    async () => {
      await server.tally();
      expect(Buffer.compare(await server.bytes(url, { token: null }), file)).toBe(0);
      await server.narinfo(path.hash, { token: null });
      return (await server.tally()).calls.length === 0;
    },
    10,
  );
  await server.api("DELETE", `/caches/main/paths/${path.hash}`);
  for (const gone of [url, `/${path.url}`, `/${path.hash}.narinfo`, `/${path.hash}.ls`])
    expect(await server.status(gone)).toBe(404);
});

test("a narinfo costs one read when cold, and a miss does not hide a push", async () => {
  const path = makePath("late", "content");
  await server.tally();
  expect(await server.narinfo(path.hash, { token: null })).toBeUndefined();
  expect((await server.tally()).calls).toHaveLength(1);
  expect(await server.status(`/${path.url}`)).toBe(404);
  await server.add([path]);
  await server.tally();
  expect(await server.narinfo(path.hash, { token: null })).toBeDefined();
  expect((await server.tally()).calls).toHaveLength(1);
  expect(await server.bytes(`/${path.url}`)).toEqual(path.nar);
});

test("a small NAR costs one read and a large one two, and damage inside a recipe is found", async () => {
  const [sound, harmed] = ["sound", "harmed"].map((name) => makePath(name, name));
  await server.add([sound, harmed]);
  const [small, damaged] = await Promise.all(
    [sound, harmed].map(async ({ hash }) => (await server.narinfo(hash)).URL),
  );
  const large = await addPackage();
  for (const [url, reads] of [
    [`/${small}`, 1],
    [large.url, 2],
  ]) {
    await server.bytes(url, { token: null });
    expect((await server.tally()).calls).toHaveLength(reads);
  }

  const bucket = await server.bucket();
  const key = damaged.replace("nar/", "caches/main/nars/");
  const recipe = new Uint8Array(await (await bucket.get(key)).arrayBuffer());
  await bucket.put(key, recipe.fill(1, recipe.indexOf(0) + 1));
  expect(await server.status(`/${damaged}`)).toBe(404);
  expect(await server.narinfo(harmed.hash)).toBeUndefined();
});

test("damage in mid-download aborts the connection, with or without a length", async () => {
  const { path, url } = await addPackage({ compression: "gzip", encode: gzipSync });
  await server.collect();
  const reencoded = await server.fetch(`/${path.url}`, { headers: { Range: "bytes=10-" } });
  expect([reencoded.status, reencoded.headers.get("Accept-Ranges")]).toEqual([200, null]);
  await reencoded.arrayBuffer();

  const bucket = await server.bucket();
  const { pack } = await (await bucket.get(url.replace("/nar/", "caches/main/nars/"))).json();
  const bytes = new Uint8Array(await (await bucket.get(`packs/${pack}`)).arrayBuffer());
  await bucket.put(`packs/${pack}`, bytes.with(1_000_000, bytes[1_000_000] ^ 1));
  // Both must be under way before either finds the damage.
  await server.production({ latency: 300 });
  const downloads = [url, `/${path.url}`].map((each) =>
    server.bytes(each, { token: null }).then(
      () => "ended cleanly",
      ({ message }) => message,
    ),
  );
  const outcomes = await Promise.all(downloads);
  await server.production({ latency: 0 });
  expect(outcomes).toEqual([
    expect.stringMatching(/terminated|fetch failed/),
    expect.stringMatching(/terminated|fetch failed/),
  ]);
  expect(await server.narinfo(path.hash)).toBeUndefined();
});

test("after a key rotation a path has both signatures, and the bucket is not rewritten", async () => {
  const own = await startServer();
  const path = makePath("signed", "content");
  await own.add([path]);
  await own.narinfo(path.hash);
  const [oldKey, newKey] = [own.signingKey, SecretKey.generate("test-2")];
  await own.restart({ secrets: { NARTHEX_SIGNING_KEY: `${newKey.reveal()}\r\n` } });
  const narinfo = parseNarInfo(
    await (await own.fetch(`/${path.hash}.narinfo`)).text(),
    "/nix/store",
  );
  for (const key of [oldKey, newKey])
    expect(isSignedBy(narinfo, [key.publicKey], "/nix/store")).toBe(true);
  expect((await own.tally()).writes).toBe(0);
});
