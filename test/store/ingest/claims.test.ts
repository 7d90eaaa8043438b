import { gzipSync, zstdCompressSync } from "node:zlib";
import { beforeEach, expect, test, vi } from "vitest";
import { SECOND } from "../../../src/codec/clock.ts";
import * as limits from "../../../src/store/ingest/limits.ts";
import { openNarFile } from "../../../src/store/nars/serving.ts";
import { findPath } from "../../../src/store/paths/lookup.ts";
import { readClosure } from "../../../src/store/queries/closure.ts";
import { deletePath } from "../../../src/store/retention/delete-on-request.ts";
import { readStats } from "../../../src/store/status/sizes.ts";
import { noise } from "../../support/data.ts";
import { MemoryDeployment } from "../../support/memory-store.ts";
import { makePath } from "../../support/paths.ts";
import { bucketHolds } from "../repack/history.ts";

// The true limits of the slow codecs take minutes to reach.
beforeEach(() => {
  vi.spyOn(limits, "maxSizeIn").mockImplementation((compression, usual) =>
    compression === "gzip" ? 50_000 : usual,
  );
});

const SETTINGS = { max_ingest_size: "100kB" };
const zstd = { compression: "zstd", encode: zstdCompressSync };
const gzip = { compression: "gzip", encode: gzipSync };
const statusOf = async (world, { hash }) => (await world.cache().paths.get(hash)).status;

/** Too large to check, so nothing can show that its narinfo lies. */
function uncheckable(name, fields) {
  return makePath(name, new Uint8Array(200_000), { ...zstd, fields });
}

test.for([
  ["none", {}, 999_999_999_999_999],
  ["zstd", zstd, 5e9],
  ["gzip", gzip, 60_000],
])(
  "a small NAR in %s that claims to be beyond the limit is rejected",
  async ([, codec, narSize]) => {
    const world = new MemoryDeployment(SETTINGS);
    const [liar, honest] = [{ narSize }, {}].map((fields) =>
      makePath("x", "x", { ...codec, fields }),
    );
    await world.add([liar]);
    expect(await statusOf(world, liar)).toMatchObject({
      state: "rejected",
      reason: `the NAR has 120 bytes, but its NarSize is ${narSize}`,
    });
    await world.clock.sleep(SECOND).then(() => world.add([honest]));
    expect(await world.download(honest)).toEqual(honest.nar);
  },
);

test("a NAR that its codec could not decode in time is left as uploaded, and says what to use", async () => {
  const world = new MemoryDeployment(SETTINGS);
  const path = makePath("slow", new Uint8Array(60_000), gzip);
  await world.add([path]);
  expect(await statusOf(world, path)).toMatchObject({
    state: "unchunked",
    reason: expect.stringContaining("push it with zstd"),
  });
});

test("a NarSize of 0 is refused", async () => {
  const upload = new MemoryDeployment().upload({
    ...makePath("x", "x"),
    narinfo: { ...makePath("x", "x").narinfo, narSize: 0 },
  });
  await expect(upload).rejects.toThrow("NarSize cannot be 0");
});

test("sizes that nothing has checked reach no figure, and fail no task or query", async () => {
  const world = new MemoryDeployment(SETTINGS);
  const narSize = Number.MAX_SAFE_INTEGER;
  const liars = [1, 2, 3].map((number) => uncheckable(`liar-${number}`, { narSize }));
  const referrer = makePath("referrer", "x", { references: liars });
  await world.add([...liars, referrer]);
  expect((await world.collect()).error).toBeUndefined();
  expect((await readStats(world.store())).caches.main).toEqual({
    paths: 4,
    narBytes: 3 * liars[0].file.length + referrer.nar.length,
  });
  const closure = await readClosure(world.cache(), await findPath(world.cache(), referrer.hash));
  expect(Number.isSafeInteger(closure.narSize)).toBe(true);
});

test("a NarHash that nothing has checked does not keep another path's NAR", async () => {
  const world = new MemoryDeployment(SETTINGS);
  const victim = makePath("victim", noise(1000), zstd);
  await world.add([victim, uncheckable("liar", { narHash: victim.narinfo.narHash })]);
  const { file } = await findPath(world.cache(), victim.hash);
  await deletePath(world.cache(), victim.hash);
  expect(await openNarFile(world.cache(), file.name)).toBeUndefined();
  await world.collect();
  expect(await bucketHolds(world, noise(1000))).toBe(false);
});
