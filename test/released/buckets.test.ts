import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { digestOf } from "../../src/castore/digest.ts";
import { utf8 } from "../../src/codec/bytes.ts";
import { decompress } from "../../src/codec/compression/decompress.ts";
import { collect, streamOf } from "../../src/codec/streams.ts";
import { PublicKey } from "../../src/nix/keys.ts";
import { parseNarInfo } from "../../src/nix/narinfo.ts";
import { isSignedBy } from "../../src/nix/path-info.ts";
import { startServer } from "../support/server.ts";
import { DERIVER, FILES, PATHS, REALISATION, SETTINGS } from "./contents.ts";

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
  const text = async (path) => Buffer.from(await server.bytes(path)).toString();

  async function expectPath(path, base = "") {
    const narinfo = parseNarInfo(await text(`${base}/${path.hash}.narinfo`), "/nix/store");
    expect(isSignedBy(narinfo, [PublicKey.parse(fixture.publicKey)], "/nix/store")).toBe(true);
    const file = streamOf(await server.bytes(`${base}/${narinfo.url}`));
    expect(
      Buffer.compare(await collect(decompress(narinfo.compression, file), 3e6), path.nar),
    ).toBe(0);
  }

  async function expectWhole() {
    for (const key of ["library", "package", "unchunked", "pending"]) await expectPath(PATHS[key]);
    await expectPath(PATHS.library, "/team");
    for (const key of ["rejected", "removed"])
      expect(await server.narinfo(PATHS[key].hash)).toBeUndefined();
    const remembered = `/nar/${JSON.parse(await text("/debuginfo/abcd"))
      .archive.split("/")
      .pop()}`;
    expect(Buffer.compare(gunzipSync(await server.bytes(remembered)), PATHS.package.nar)).toBe(0);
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
  expect(await server.api("GET", "/stats")).toMatchObject({ paths: 4 });
  await expectWhole();
  await server.releaseIngestion();
  expect(await server.collect()).toMatchObject({ error: null });
  expect(await server.finish("verify", { deep: true })).toMatchObject({ checked: 5, problems: 0 });
  await server.runtime.miniflare.purgeCache();
  await expectWhole();
});

test("a bucket from a later version is refused, and says so", async () => {
  const server = await startServer();
  await (await server.bucket()).put("format", '{"version":2}');
  expect(await (await server.fetch("/nix-cache-info")).text()).toContain(
    "written by a later Narthex",
  );
});
