import { hash as digest } from "node:crypto";
import { concat, EMPTY, utf8 } from "../../../src/codec/bytes.ts";
import { DAY } from "../../../src/codec/clock.ts";
import { drain } from "../../../src/codec/streams.ts";
import { hashOf } from "../../../src/nix/hash.ts";
import { makeNarName } from "../../../src/nix/nar-name.ts";
import { toNix32 } from "../../../src/nix/nix32.ts";
import { narCatalog } from "../../../src/store/nars/catalog.ts";
import { cacheTagOf, contentIndexOf } from "../../../src/store/nars/content-index.ts";
import { SERVING_ENCODER } from "../../../src/store/nars/read-file.ts";
import { pathCatalog } from "../../../src/store/paths/catalog.ts";
import { pinPath } from "../../../src/store/retention/path-pins.ts";
import { noise, seededRandom } from "../../support/data.ts";
import { MemoryDeployment } from "../../support/memory-store.ts";
import { makePath } from "../../support/paths.ts";
import { SpooledBucket } from "./spooled-bucket.ts";

// A cache in its steady state, where each day brings 1% of its paths and takes as many. Every path has
// ten references, a recipe and an alias, and one in five has a pack. Those that today's collection
// repacks are real, at a hundredth of the usual size. The others are only records.

const DAYS = 100;
const LIBRARY_DAYS = 5;
const VERSIONS = 5;

export const SETTINGS = {
  zstd_level: 1,
  caches: { main: { retention: { max_idle: `${DAYS - 0.5}d`, max_size: "1000000GB" } } },
};
export const PACKING = { maxInline: 4096, leastSaving: 2048 };

const hex = (text, length) => digest("sha256", text).slice(0, length);
const fileOf = (number, compression = "zstd") =>
  makeNarName(hashOf(utf8(`${compression} ${number}`)), compression);

/** Returns the deployment, a path that nothing refers to, and one that a few paths do. */
export async function plantCache(size) {
  const world = new MemoryDeployment(SETTINGS);
  world.bucket = new SpooledBucket(world.clock);
  world.config = { ...world.config, packing: PACKING };
  world.production.invocation = () => (_, proceed) => proceed();
  const perDay = size / DAYS;
  const today = world.clock.now();
  const cache = world.cache();
  const random = seededRandom(size);
  const version = (line, number) =>
    makePath(
      `real${line}-${number}`,
      line % 5 ? `${line} ${number}` : concat([noise(20_000, line), utf8(`${number}`)]),
    );

  world.clock.time = today - 3 * DAY;
  const samples = [version(1, 0), version(5 * perDay, 0)];
  await world.add(samples);
  const template = await cache.paths.get(samples[0].hash);
  const [small, packed] = await Promise.all(samples.map((path) => world.recipeOf(path)));
  for (let line = 0; line < perDay; line += 5) await world.add([version(line, 1)]);

  // Day 0 was removed a month ago, day 1 yesterday, day 2 is marked, and day 3 becomes idle today.
  const total = size + 2 * perDay;
  const libraries = Array.from(
    { length: LIBRARY_DAYS * perDay },
    (_, n) => total - 1 - n,
  ).reverse();
  const familyOf = (number) => Math.floor(number / perDay / VERSIONS) * perDay + (number % perDay);
  const paths = Array.from({ length: total }, (_, number) => {
    const hash = toNix32(digest("sha1", `${number}`, "buffer"));
    return `${hash}-package${familyOf(number)}-1.${Math.floor(number / perDay)}`;
  });
  const index = contentIndexOf(cache.store).writer();
  for (const [number, path] of paths.entries()) {
    const [day, place] = [Math.floor(number / perDay), number % perDay];
    const isLibrary = number >= libraries[0];
    const pick = (from, count) => paths[from + Math.floor(random() * count)];
    const references = Array.from({ length: 10 }, (_, n) =>
      isLibrary || n >= 5 || place < 5
        ? pick(libraries[0], isLibrary ? number - libraries[0] : libraries.length)
        : pick(number - place, place),
    );
    const [name, uploaded] = [fileOf(number), fileOf(number, "xz")];
    const narHash = hashOf(utf8(path));
    const pushedAt = today - (isLibrary ? 2 * DAYS : DAYS + 3 - day) * DAY;
    const removed = { state: "removed", reason: "expired", since: today - (day ? 1 : 32) * DAY };
    await cache.paths.put(path.slice(0, 32), {
      ...template,
      info: { ...template.info, path, narHash, references: [...new Set(references)].sort() },
      pushedAt,
      file: { ...template.file, name },
      upload: { ...template.upload, name: uploaded, compression: "xz" },
      status: day < 2 ? removed : { ...template.status, recipe: name },
      expiring: day === 2 ? { mark: "yesterday", since: today - DAY } : undefined,
    });
    if (day === 0) continue;

    const newest = Math.min(day - (day % VERSIONS) + VERSIONS - 1, DAYS + 1) * perDay + place;
    const pack = hex(`pack ${number}`, 20);
    const sketch = packed.profile.sketch.map((_, n) => (familyOf(number) * 24 + n) * 13);
    const pieces = packed.pieces.map((piece) => ({ ...piece, digest: hex(path, 64) }));
    const lean =
      newest === number || newest >= libraries[0]
        ? {}
        : { base: fileOf(newest), encoder: SERVING_ENCODER };
    const own = { pack, packSizes: { [pack]: packed.packSizes[packed.pack] }, pieces, unlike: 1 };
    const large = {
      ...packed,
      profile: { sketch },
      storage: { ...packed.storage, ...own, ...lean },
    };
    await cache.nars.put(name, { ...(place % 5 ? small : large), narHash });
    await cache.nars.put(uploaded, { kind: "alias", narHash, recipe: name, compression: "xz" });
    if (place % 5 === 0) await world.bucket.put(`packs/${pack}`, EMPTY);
    const row = {
      recipe: name,
      cacheTag: cacheTagOf(cache.name),
      kind: "file",
      offset: 0,
      length: 1,
    };
    await index.add([{ ...row, digest: hex(path, 64) }]);
  }
  await index.flush();
  const hashAt = (day, place) => paths[day * perDay + place].slice(0, 32);
  await pinPath(cache, "release", hashAt(DAYS + 1, perDay - 1));
  for (const catalog of [pathCatalog(cache), narCatalog(cache)]) await drain(catalog.scanShards());

  world.clock.time = today - 1.5 * DAY;
  for (let line = 0; line < perDay; line++) await world.add([version(line, 2)]);
  world.clock.time = today;
  // The last of a day has no referrer, and the one before it refers to others of that day.
  const { info } = await cache.paths.get(hashAt(60, perDay - 2));
  const place = Math.max(
    ...info.references.map((path) => paths.indexOf(path)).filter((at) => at < libraries[0]),
  );
  return { world, unreferenced: hashAt(60, perDay - 1), referenced: paths[place].slice(0, 32) };
}
