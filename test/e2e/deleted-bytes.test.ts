import { spawnSync } from "node:child_process";
import { zstdCompressSync } from "node:zlib";
import { beforeAll, expect, test } from "vitest";
import { digestOf } from "../../src/castore/digest.ts";
import { concat } from "../../src/codec/bytes.ts";
import { PathInfoSchema } from "../../src/contract/values.ts";
import { narthex } from "../cli/run.ts";
import { noise } from "../support/data.ts";
import { eventually } from "../support/harness.ts";
import { NIX, NixClient } from "../support/nix-client.ts";
import { makePath } from "../support/paths.ts";
import { scratch } from "../support/programs.ts";
import { startSharedServer } from "../support/server.ts";

// Each way in brings a path with a marker of its own. Noise does not compress, so the marker lies as
// it is in whatever holds it. No way may leave it behind for longer than docs/retention.md says.

let server = {};
let upstream = {};
let nix = {};
let cli = {};

beforeAll(async () => {
  upstream = await startSharedServer();
  const upstreams = [{ url: upstream.url, public_keys: [upstream.publicKey], mode: "mirror" }];
  server = await startSharedServer({ settings: { caches: { team: {}, mirror: { upstreams } } } });
  nix = new NixClient(NIX.newest, scratch(), server);
  cli = narthex({ server, nix });
});

const zstd = { compression: "zstd", encode: zstdCompressSync };
const markerOf = (way) => Buffer.from(noise(48, `marker ${way}`));
const secretOf = (way, size = 400_000) =>
  concat([noise(size / 2, `before ${way}`), markerOf(way), noise(size / 2, `after ${way}`)]);

async function push(...paths) {
  await nix.register(...paths);
  await cli.run(["push", ...paths.map(({ storePath }) => storePath)]);
}

/** Each gives the paths to delete, one after another. */
const WAYS = {
  async "nix copy"(secret) {
    const path = makePath("copied", { secret });
    await nix.register(path);
    await nix.push(`${server.url}?compression=zstd`, path);
    return [path];
  },
  async "nix copy in parts"(secret) {
    const path = makePath("in-parts", { secret, padding: noise(6_000_000, "padding") });
    await nix.register(path);
    const parts = "multipart-upload=true&multipart-threshold=5242880&multipart-chunk-size=5242880";
    await nix.push(`s3://main?endpoint=${server.url}&compression=none&${parts}`, path);
    return [path];
  },
  async "a batch"(secret) {
    const paths = [1, 2, 3].map((n) =>
      makePath(`batched-${n}`, secret.slice(199_000, 201_000 + n)),
    );
    await push(...paths);
    return paths;
  },
  async differences(secret) {
    const kept = noise(2_000_000, "kept");
    await push(makePath("app-1", { kept }));
    const path = makePath("app-2", { kept, secret });
    await push(path);
    return [path];
  },
  async "differences that two paths share"(secret) {
    const paths = ["left", "right"].map((name) =>
      makePath(name, { secret, own: noise(300_000, name) }),
    );
    await push(...paths);
    return paths;
  },
  async "twins in two codecs"(secret) {
    const paths = [makePath("twin-a", { secret }), makePath("twin-b", { secret }, zstd)];
    await server.add(paths);
    return paths;
  },
  async "a second push in another codec"(secret) {
    const lz4 = { compression: "lz4", encode: (nar) => spawnSync("lz4", { input: nar }).stdout };
    const paths = [{}, zstd, lz4].map((codec) => makePath("twice", { secret }, codec));
    await server.add(paths);
    return paths.slice(0, 1);
  },
  async "another build of a path that is there"(secret) {
    const paths = ["first", secret].map((content) => makePath("rebuilt", { content }));
    await server.add(paths);
    return paths.slice(0, 1);
  },
  async "a push that replaces a rejected one"(secret) {
    const rejected = makePath("replaced", { secret }, { fields: { narSize: 1 } });
    await server.add([rejected]);
    await server.add([makePath("replaced", { secret }, zstd)]);
    return [rejected];
  },
  async "a mirror"(secret) {
    const path = makePath("mirrored", { secret });
    await upstream.add([path]);
    await server.narinfo(path.hash, { base: "/mirror" });
    const key = `caches/mirror/paths/${path.hash}`;
    await eventually("it is mirrored", async () => (await server.keys(key)).length > 0);
    return [{ ...path, cache: "mirror" }];
  },
};

/** The docs give these one grace period. */
const LINGERING = {
  async "the castore API"(secret) {
    const path = makePath("committed", { secret });
    const digest = digestOf(path.nar);
    await server.bytes(`/api/v1/chunks/${digest}`, { method: "PUT", body: path.nar });
    const info = PathInfoSchema.encode(path.narinfo);
    await server.api("POST", "/caches/main/push/commit", {
      info,
      pieces: [{ digest, size: path.nar.length }],
    });
    return [path];
  },
  async "the base of a delta"(secret) {
    const program = noise(3_000_000, "program");
    const paths = [makePath("tool-1", { program }), makePath("tool-2", { program, secret })];
    await server.add(paths);
    return paths.slice(1);
  },
  async "a lender of frames"(secret) {
    const common = noise(2_000_000, "common");
    const lender = makePath("lender", { common, secret });
    await server.add([lender]);
    await server.add([makePath("borrower", { common })], { base: "/team" });
    return [lender];
  },
};

/** The ways whose marker is in some object, and the URLs of the files that are named there. */
async function search(ways) {
  const bucket = await server.bucket();
  const [found, urls] = [new Set(), new Set()];
  for (const key of await server.keys()) {
    const bytes = Buffer.from(await (await bucket.get(key)).arrayBuffer());
    for (const way of Object.keys(ways)) if (bytes.includes(markerOf(way))) found.add(way);
    const [, cache, file] = /^caches\/(\w+)\/(?:uploads|nars)\/([^/]+)/.exec(key) ?? [];
    if (file) urls.add(`/${cache}/nar/${file}`);
  }
  return { found: Object.keys(ways).filter((way) => found.has(way)), urls };
}

async function bringIn(ways) {
  const doomed = [];
  for (const [way, bring] of Object.entries(ways)) doomed.push(await bring(secretOf(way)));
  await server.settle();
  return doomed;
}

async function deleteInTurn(doomed) {
  for (let turn = 0; turn < 3; turn++) {
    const paths = doomed.flatMap((some) => some[turn] ?? []);
    for (const [cache, some] of Map.groupBy(paths, ({ cache = "main" }) => cache))
      await cli.run(["--cache", cache, "rm", "--stdin"], {
        input: some.map((each) => each.storePath).join("\r\n"),
      });
  }
}

async function servedMarkers(ways, urls) {
  const blobs = Object.keys(ways).map((way) => `/api/v1/blobs/${digestOf(secretOf(way))}`);
  const served = [];
  for (const url of [...urls, ...blobs]) {
    const bytes = Buffer.from(await (await server.fetch(url)).arrayBuffer());
    served.push(...Object.keys(ways).filter((way) => bytes.includes(markerOf(way))));
  }
  return [...new Set(served)].sort();
}

test("no route serves a deleted path's bytes, and the next collection frees them", async () => {
  const doomed = await bringIn(WAYS);
  const { found, urls } = await search(WAYS);
  expect(found).toEqual(Object.keys(WAYS));
  expect(await servedMarkers(WAYS, urls)).toEqual(Object.keys(WAYS).sort());

  await deleteInTurn(doomed);
  expect(await servedMarkers(WAYS, urls)).toEqual([]);
  await server.finish("gc", {});
  expect((await search(WAYS)).found).toEqual([]);
});

test("what others leant on or leased is served by no cache, and goes after the grace period", async () => {
  const { "the castore API": _, ...shared } = LINGERING;
  const doomed = await bringIn(shared);
  expect((await server.collect()).repacked).toMatchObject({ deltas: 1, shared: 1 });
  doomed.push(await LINGERING["the castore API"](secretOf("the castore API")));
  await server.settle();
  const { found, urls } = await search(LINGERING);
  expect(found).toEqual(Object.keys(LINGERING));

  await deleteInTurn(doomed);
  expect(await servedMarkers(LINGERING, urls)).toEqual([]);
  await server.finish("gc", {});
  await server.collect();
  expect((await search(LINGERING)).found).toEqual([]);
  expect(await server.finish("verify", { deep: true })).toMatchObject({ problems: 0 });
});
