import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { digestOf } from "../../src/castore/digest.ts";
import { utf8 } from "../../src/codec/bytes.ts";
import { decompress } from "../../src/codec/compression/decompress.ts";
import { collect, streamOf } from "../../src/codec/streams.ts";
import { hashOf } from "../../src/nix/hash.ts";
import { PublicKey } from "../../src/nix/keys.ts";
import { parseNarInfo } from "../../src/nix/narinfo.ts";
import { isSignedBy } from "../../src/nix/path-info.ts";
import { startServer } from "../support/server.ts";
import { DERIVER, FILES, PATHS, REALISATION, SETTINGS, VERSIONS } from "./contents.ts";

const FIXTURES = join(import.meta.dirname, "../fixtures");
const names = readdirSync(FIXTURES).filter((name) => name.startsWith("bucket-"));

test.for(names)("%s opens whole, and stays whole through a collection", async (name) => {
  const fixture = JSON.parse(readFileSync(join(FIXTURES, name), "utf8"));
  const secrets = { NARTHEX_TOKEN_SECRET: fixture.tokenSecret };
  const server = await startServer({ settings: SETTINGS, secrets });
  server.token = fixture.token;
  const bucket = await server.bucket();
  for (const [key, base64] of Object.entries(fixture.objects)) {
    await bucket.put(key, new Uint8Array(Buffer.from(base64, "base64")));
  }
  const versions = name === "bucket-v1.json" ? [] : VERSIONS;
  const extraPaths = versions.length && versions.length + 1;
  /** Every URL that a narinfo has given, with its codec and NAR. */
  const remembered = new Map();
  const text = async (path) => Buffer.from(await server.bytes(path)).toString();

  async function expectPath(path, base = "") {
    const narinfo = parseNarInfo(await text(`${base}/${path.hash}.narinfo`), "/nix/store");
    expect(isSignedBy(narinfo, [PublicKey.parse(fixture.publicKey)], "/nix/store")).toBe(true);
    expect(hashOf(await server.bytes(`${base}/${narinfo.url}`))).toEqual(narinfo.fileHash);
    for (const { url, compression } of [narinfo, path.narinfo])
      remembered.set(`${base}/${url}`, [compression, path.nar]);
  }

  async function expectWhole() {
    for (const key of ["library", "package", "unchunked", "pending"]) await expectPath(PATHS[key]);
    for (const version of versions) await expectPath(version);
    for (const path of [PATHS.library, ...versions.slice(-1)]) await expectPath(path, "/team");
    for (const [url, [compression, nar]] of remembered) {
      const file = streamOf(await server.bytes(url));
      expect(Buffer.compare(await collect(decompress(compression, file), 3e6), nar), url).toBe(0);
    }
    for (const key of ["rejected", "removed"])
      expect(await server.narinfo(PATHS[key].hash)).toBeUndefined();
    const archive = `/nar/${JSON.parse(await text("/debuginfo/abcd"))
      .archive.split("/")
      .pop()}`;
    expect(Buffer.compare(gunzipSync(await server.bytes(archive)), PATHS.package.nar)).toBe(0);
    for (const bytes of [...Object.values(FILES), utf8("A bundled file.\n")]) {
      expect(Buffer.compare(await server.bytes(`/api/v1/blobs/${digestOf(bytes)}`), bytes)).toBe(0);
    }
    expect(
      JSON.parse(await text(`/${PATHS.package.hash}.ls`)).root.entries.bin.entries.link.target,
    ).toBe("tool");
    expect(await text(`/log/${DERIVER}`)).toBe("A build log.\n");
    expect(JSON.parse(await text(`/realisations/${REALISATION}.doi`)).outPath).toBe(
      PATHS.package.path,
    );
    expect(await server.api("GET", "/caches/main/pins/release")).toMatchObject({
      path: PATHS.package.storePath,
      history: [{ path: PATHS.library.storePath }],
    });
    expect(await server.status("/team/nix-cache-info", { token: fixture.revokedToken })).toBe(401);
    expect((await server.api("GET", "/tokens")).tokens).toMatchObject([
      { name: "revoked", revoked: true },
    ]);
  }

  expect(await server.api("GET", "/status")).toMatchObject({
    pending: 1,
    rejected: 1,
    unchunked: 1,
  });
  expect(await server.api("GET", "/stats")).toMatchObject({ paths: 4 + extraPaths });
  await expectWhole();
  await server.releaseIngestion();
  for (let run = 0; run < 2; run++)
    expect(await server.collect()).toMatchObject({ error: null, repacked: { failed: 0 } });
  // Only the pinned blob is still loose, and an earlier Worker would refuse the bucket.
  expect(
    [await server.keys("chunks/"), await server.keys("dirs/")].map(({ length }) => length),
  ).toEqual([1, 0]);
  expect((await (await bucket.get("format")).json()).version).toBe(3);
  expect(await server.finish("verify", { deep: true })).toMatchObject({
    checked: 5 + extraPaths,
    problems: 0,
  });
  await server.runtime.miniflare.purgeCache();
  await expectWhole();
});

test("a bucket from a later version is refused, and says so", async () => {
  const server = await startServer();
  await (await server.bucket()).put("format", '{"version":4}');
  expect(await (await server.fetch("/nix-cache-info")).text()).toContain(
    "written by a later Narthex",
  );
});
