import { gzipSync, zstdCompressSync } from "node:zlib";
import { expect, test } from "vitest";
import { DAY } from "../../../src/codec/clock.ts";
import { loadConfig } from "../../../src/config/config.ts";
import { contentAddressedPath } from "../../../src/nix/content-address.ts";
import { hashOf } from "../../../src/nix/hash.ts";
import { SecretKey } from "../../../src/nix/keys.ts";
import { DEFAULT_STORE_DIR, hashPart } from "../../../src/nix/store-path.ts";
import { openNarFile } from "../../../src/store/nars/serving.ts";
import { findPath, narInfoOf } from "../../../src/store/paths/lookup.ts";
import { startVerification, verification } from "../../../src/store/repair/verify.ts";
import { countPaths } from "../../../src/store/status/counts.ts";
import { pack } from "../../codec/compression/tools.ts";
import { refusal } from "../../nix/mutations.ts";
import { noise, prose } from "../../support/data.ts";
import { MemoryDeployment } from "../../support/memory-store.ts";
import { makePath, narOf } from "../../support/paths.ts";

const content = prose(300_000);
const sound = makePath("thing", content);
const stateOf = async (world, { hash }) => (await world.cache().paths.get(hash)).status.state;

const packed = (compression, file, options) =>
  makePath("thing", content, { compression, encode: () => file, ...options });

/** A filter that Narthex lacks keeps it from looking inside. */
const undecodable = async (nar, options) =>
  packed("xz", await pack("xz", nar, "--x86 --lzma2"), options);

test.for([
  ["xz", "-9"],
  ["zstd", "--long=27"],
])("a small NAR is checked whatever window %s %s asks for", async ([codec, options]) => {
  const world = new MemoryDeployment();
  await world.add([packed(codec, await pack(codec, sound.nar.subarray(0, 100_000), options))]);
  expect(await stateOf(world, sound)).toBe("rejected");
  await world.add([packed(codec, await pack(codec, sound.nar, options))]);
  expect(await stateOf(world, sound)).toBe("ingested");
});

test("a path that only its content address admits is signed once it is checked", async () => {
  const world = new MemoryDeployment();
  const trusted_uploader_keys = [SecretKey.generate("ci-1").publicKey.toString()];
  world.config = loadConfig(
    { caches: { main: { trusted_uploader_keys } } },
    { NARTHEX_SIGNING_KEY: SecretKey.generate("cache-1").reveal() },
  );
  const ca = { method: "nar", hash: hashOf(sound.nar) };
  const path = contentAddressedPath("thing", ca, { others: [], self: false }, DEFAULT_STORE_DIR);
  const signatures = async () =>
    narInfoOf(world.cache(), await findPath(world.cache(), hashPart(path))).signatures;

  const nar = narOf("forged");
  await world.upload(await undecodable(nar, { nar, fields: { path, ca } }));
  expect(await signatures()).toEqual([]);
  await world.runQueue();
  expect(await signatures()).toEqual([]);

  await world.add([makePath("thing", content, { fields: { path, ca } })]);
  expect(await signatures()).toEqual([expect.stringMatching(/^cache-1:/)]);
  expect(Buffer.compare(await world.download({ ...sound, hash: hashPart(path) }), sound.nar)).toBe(
    0,
  );
});

test("verify names an unchecked path, which gives way to a sound push and not to a bad one", async () => {
  const world = new MemoryDeployment();
  const half = await undecodable(sound.nar.subarray(0, 100_000));
  await world.add([half]);
  await startVerification(world.store(), true);
  await world.runQueue();
  expect((await verification(world.store()).read()).last).toMatchObject({
    uncheckedCount: 1,
    unchecked: [{ path: sound.path, detail: expect.stringContaining("filter") }],
  });

  await world.add([packed("gzip", gzipSync(noise(1000)))]);
  expect(await findPath(world.cache(), sound.hash)).toMatchObject({
    file: { name: half.narName },
    isUndecodable: true,
  });
  expect(await world.keys("caches/main/pending/")).toEqual([]);

  await world.upload(sound);
  world.queue.length = 0;
  await world.collect({ grace: 0 });
  expect(await countPaths(world.cache())).toMatchObject({ pending: 0, unchunked: 0 });
  expect(Buffer.compare(await world.download(sound), sound.nar)).toBe(0);
});

test("the URL of a later push of the same content outlasts its upload", async () => {
  const world = new MemoryDeployment();
  const later = packed("zstd", zstdCompressSync(sound.nar));
  await world.add([sound, later]);
  await world.clock.sleep(2 * DAY).then(() => world.collect());
  expect(await world.keys("caches/main/uploads/")).toEqual([]);
  expect(await openNarFile(world.cache(), later.narName)).toMatchObject({ exact: false });
});

test.for([
  ["signature", { signatures: [`${"k".repeat(1000)}:${"A".repeat(86)}==`] }],
  ["references", { references: Array(10_001).fill(sound.path) }],
  ["System", { system: "x".repeat(256) }],
])("a narinfo cannot swell its record through its %s", async ([field, fields]) => {
  const upload = new MemoryDeployment().upload(makePath("swollen", "", { fields }));
  await expect(upload).rejects.toThrow(refusal("too-large", field));
});
