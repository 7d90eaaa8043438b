import { gzipSync } from "node:zlib";
import { beforeAll, expect, test } from "vitest";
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

/** A path that no edge cache has seen, with its recipe's chunks in order. */
async function addPackage(options) {
  const path = makePath(`package-${++fresh}`, packageTree(fresh), options);
  await server.add([path]);
  const url = `/${(await server.narinfo(path.hash)).URL}`;
  const { pieces } = await (
    await (await server.bucket()).get(`caches/main/nars/${url.slice(5)}`)
  ).json();
  const chunks = pieces
    .filter(({ digest }) => digest)
    .map(({ digest }) => `chunks/b3/${digest.slice(0, 2)}/${digest}`);
  await server.tally();
  return { path, url, chunks };
}

const chunksRead = async () =>
  (await server.tally()).calls.map(({ key }) => key).filter((key) => key.startsWith("chunks/"));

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

test("HEAD and a matching ETag read no chunk", async () => {
  const { path, url } = await addPackage();
  const head = await server.fetch(url, { method: "HEAD" });
  expect(head.headers.get("Content-Length")).toBe((await server.narinfo(path.hash)).FileSize);
  expect(head.headers.get("Accept-Ranges")).toBe("bytes");
  expect(
    await server.status(url, { headers: { "If-None-Match": `"x", ${head.headers.get("ETag")}` } }),
  ).toBe(304);
  expect(await chunksRead()).toEqual([]);

  const narinfo = await server.fetch(`/${path.hash}.narinfo`, { method: "HEAD" });
  expect(
    await server.status(`/${path.hash}.narinfo`, {
      headers: { "If-None-Match": narinfo.headers.get("ETag") },
    }),
  ).toBe(304);
});

test("a range reads only the chunks that hold it, and is the same from the edge", async () => {
  const { url, chunks } = await addPackage();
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
  expect(await chunksRead()).toEqual(chunks.slice(-1));

  const cold = await fetchRanges();
  const whole = Buffer.from(await server.bytes(url));
  const size = whole.length;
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
});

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

test("a small NAR asked for after its narinfo costs only its chunk, and damage is still found", async () => {
  const [sound, harmed] = ["sound", "harmed"].map((name) => makePath(name, name));
  await server.add([sound]);
  const chunks = await server.keys("chunks/");
  await server.add([harmed]);
  const urls = [
    `/${(await server.narinfo(sound.hash)).URL}`,
    `/${(await server.narinfo(harmed.hash)).URL}`,
  ];
  await server.tally();
  await server.bytes(urls[0], { token: null });
  expect((await server.tally()).calls).toHaveLength(1);

  await (await server.bucket()).delete(
    (await server.keys("chunks/")).filter((key) => !chunks.includes(key)),
  );
  expect(await server.status(urls[1])).toBe(404);
  expect(await server.narinfo(harmed.hash)).toBeUndefined();
});

test("a fault in mid-download aborts the connection, with or without a length", async () => {
  const { path, url, chunks } = await addPackage({ compression: "gzip", encode: gzipSync });
  await server.collect();
  const reencoded = await server.fetch(`/${path.url}`, { headers: { Range: "bytes=10-" } });
  expect([reencoded.status, reencoded.headers.get("Accept-Ranges")]).toEqual([200, null]);
  await reencoded.arrayBuffer();

  // The cap on subrequests is a fault that no retry gets past, and is no damage.
  await server.production({ subrequests: chunks.length - 1, waiting: 1 });
  const downloads = [url, `/${path.url}`].map((each) =>
    server.bytes(each, { token: null }).then(
      () => "ended cleanly",
      ({ message }) => message,
    ),
  );
  const outcomes = await Promise.all(downloads);
  await server.production({ subrequests: 10_000, waiting: 6 });
  expect(outcomes).toEqual([
    expect.stringMatching(/terminated|fetch failed/),
    expect.stringMatching(/terminated|fetch failed/),
  ]);
  expect(String((await server.bytes(url)).length)).toBe((await server.narinfo(path.hash)).FileSize);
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
