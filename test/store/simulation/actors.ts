import { digestOf } from "../../../src/castore/digest.ts";
import { concat } from "../../../src/codec/bytes.ts";
import { collect, drain, streamOf } from "../../../src/codec/streams.ts";
import { CacheDirectory } from "../../../src/config/directory.ts";
import { KnownCaches } from "../../../src/config/known-caches.ts";
import { applyPatch } from "../../../src/delta/patch.ts";
import { equalHashes, hashOf } from "../../../src/nix/hash.ts";
import { fileHashOf } from "../../../src/nix/nar-name.ts";
import { namePart } from "../../../src/nix/store-path.ts";
import { openCache } from "../../../src/store/cache.ts";
import { startCollection } from "../../../src/store/collect/collector.ts";
import { runSchedule } from "../../../src/store/dispatch/cron.ts";
import { admitBatch } from "../../../src/store/ingest/batch.ts";
import { promoteNar, promotePath } from "../../../src/store/ingest/promote.ts";
import { restorePaths } from "../../../src/store/ingest/restore.ts";
import { openNarFile } from "../../../src/store/nars/serving.ts";
import { encodeOnRequest } from "../../../src/store/patches/encode.ts";
import { findPatch } from "../../../src/store/patches/find.ts";
import { orderPatches } from "../../../src/store/patches/orders.ts";
import { findPath } from "../../../src/store/paths/lookup.ts";
import { deletePath } from "../../../src/store/retention/delete-on-request.ts";
import { pinPath } from "../../../src/store/retention/path-pins.ts";
import { presentTargets } from "../../../src/store/retention/pin.ts";
import { LeasedCastore } from "../../../src/store/services/leased-castore.ts";
import { stageUpload } from "../../../src/store/staging/staging.ts";
import { countUse } from "../../../src/store/status/usage.ts";
import { admit } from "../../../src/store/uploads/admission.ts";
import { noise, prose } from "../../support/data.ts";
import { isClaimable } from "../../support/memory-store.ts";
import { batchOf, makePath } from "../../support/paths.ts";
import { Failed, MAX_IDLE, TEAM } from "./world.ts";

export const CACHES = ["main", "expiring", TEAM];
export const FILES = [0, 1, 2, 3].map((seed) => noise(100, seed));

const [a, b, c, d] = FILES;
const base = makePath("base", { a, b, note: "small" });
const library = makePath("library", { b, c }, { references: [base] });

/** Each version changes a few bytes of one large file, and keeps another. */
function version(number) {
  const changed = concat([noise(2500, "changed"), prose(1500)]);
  changed.fill(number, 500 * number, 500 * number + 8);
  return { changed, kept: noise(1500, "kept") };
}

/** They share chunks and references. `twin` has the very NAR of `base`, and `copy` that of `app-1`. */
export const PATHS = [
  base,
  library,
  makePath("program", { a, d, docs: { note: "small" } }, { references: [library] }),
  makePath("twin", { a, b, note: "small" }),
  makePath("lone", c),
  ...[1, 2, 3, 4].map((number) => makePath(`app-${number}`, version(number))),
  makePath("copy", version(1)),
];

export const pathNamed = (name) => PATHS.find(({ path }) => namePart(path) === name);

export function closureOf(path) {
  return [...new Set([...path.references.flatMap(closureOf), path])];
}

async function expectPatch(patch, target, base) {
  const read = ({ offset, length }) => base.nar.subarray(offset, offset + length);
  const nar = applyPatch(streamOf(patch), target.narinfo, async () => ({ ...base.narinfo, read }));
  await drain(nar).catch((cause) => {
    throw new Error(`a patch of ${target.path} has the wrong hash`, { cause });
  });
}

/** What it puts into a cache was uploaded under no URL there, which the ledger tells by its author. */
function copier(store, id) {
  return Object.defineProperty(openCache(store, id), "author", {
    value: { kind: "server", name: "copier" },
  });
}

function promise(ledger, cache, path, asked) {
  const keptUntil = cache === "expiring" ? asked + MAX_IDLE : Number.POSITIVE_INFINITY;
  ledger.pushes.push({ cache, path, began: asked, asked, keptUntil });
}

/** What users do. Each notes in the ledger what it was promised, and what it may have undone. */
export const ACTORS = {
  /** As `nix copy` does it: a request at a time, and nothing that the cache says it has. */
  async push(world, ledger, { cache, path }) {
    const request = (work) => world.invoke((store) => work(openCache(store, cache)));
    const began = world.clock.now();
    const missing = [];
    for (const each of closureOf(path)) {
      if (!(await request((it) => findPath(it, each.hash)))) missing.push(each);
    }
    for (const each of missing) {
      if (!(await request((it) => isClaimable(it, each.narName)))) {
        await request((it) => stageUpload(it, each.narName, streamOf(each.file), each.file.length));
      }
      const push = { cache, path: each, began, asked: world.clock.now() };
      ledger.pushes.push(push);
      const { pushedAt } = await request((it) => admit(it, each.narinfo));
      push.keptUntil = cache === "expiring" ? pushedAt + MAX_IDLE : Number.POSITIVE_INFINITY;
    }
  },

  /** As `narthex push` sends small paths: together, and ingested in that request. */
  async batch(world, ledger, { cache, path }) {
    const [paths, began] = [closureOf(path), world.clock.now()];
    const pushes = paths.map((each) => ({ cache, path: each, began, asked: began }));
    ledger.pushes.push(...pushes);
    const refusals = await world.invoke((store) =>
      admitBatch(copier(store, cache), streamOf(batchOf(paths))),
    );
    // In `expiring`, a path that was there already keeps the time of its first push.
    for (const [at, push] of pushes.entries())
      if (!refusals[at] && cache !== "expiring") push.keptUntil = Number.POSITIVE_INFINITY;
  },

  /** A push that is interrupted before its narinfo. */
  async upload(world, _, { cache, path }) {
    await world.invoke((store) =>
      stageUpload(openCache(store, cache), path.narName, streamOf(path.file), path.file.length),
    );
  },

  /** A narinfo, and then its file in two ranges, as when a download is resumed. */
  async download(world, ledger, { cache, path }) {
    const request = (work) => world.invoke((store) => work(openCache(store, cache)));
    const began = world.clock.now();
    const named = (await request((it) => findPath(it, path.hash)))?.file;
    if (!named) return;
    const half = named.size >> 1;
    const fetchRange = (range) =>
      request(async (it) => {
        const file = await openNarFile(it, named.name);
        try {
          if (!file) throw new Error("it is missing");
          return file.exact ? await collect(file.read(range), named.size) : undefined;
        } catch (error) {
          // A download lists a file's uploads only once, and a miss deletes nothing.
          const wasMisled = world.mislistedAt.get(`${it.prefix}uploads/${named.name}/`) >= began;
          const mayRetry =
            wasMisled ||
            /storage fault/.test(error.message) ||
            (file?.size === path.file.length && error.code === "unavailable");
          if (
            mayRetry ||
            !ledger.cachesIn(world).includes(cache) ||
            ledger.mayBreakDownload(cache, path, began)
          )
            throw new Failed(error.message);
          throw new Error(`a download of ${path.path} broke off: ${error.message}`);
        }
      });
    const halves = [
      await fetchRange({ offset: 0, length: half }),
      await fetchRange({ offset: half, length: named.size - half }),
    ];
    const isSpliced =
      halves.every(Boolean) && !equalHashes(hashOf(concat(halves)), fileHashOf(named.name));
    if (isSpliced) throw new Error(`a download of ${path.path} has the wrong hash`);
  },

  /** As `narthex pull` does it, from the first version. A patch may be missing, and never wrong. */
  async pull(world, ledger, { cache, path }) {
    const request = (work) => world.invoke((store) => work(openCache(store, cache)));
    const [base, began] = [pathNamed("app-1"), world.clock.now()];
    const wish = { path: path.hash, bases: [{ path: base.hash, narHash: base.narinfo.narHash }] };
    const patch = await request(async (it) => {
      await countUse(it, { root: { path: path.path, hadToken: true } });
      await orderPatches(it, { roots: [{ path: path.hash }], patches: [wish], hadToken: true });
      const found = await findPatch(it, wish);
      if (found.state === "none") return undefined;
      const bytes =
        found.state === "kept" ? found.object.stream() : encodeOnRequest(it, found.pair);
      return collect(bytes, 1e5).catch((error) => {
        if (
          error.code === "damaged" &&
          [path, base].some((each) => ledger.mayBreakDownload(cache, each, began))
        )
          return undefined;
        throw error;
      });
    });
    if (patch) await expectPatch(patch, path, base);
  },

  async delete(world, ledger, { cache, path, flag: referrers }) {
    const covered = PATHS.filter((each) =>
      referrers ? closureOf(each).includes(path) : each === path,
    );
    const deletion = { cache, covered, ended: Number.POSITIVE_INFINITY };
    ledger.deletions.push(deletion);
    try {
      await world.invoke((store) => deletePath(openCache(store, cache), path.hash, { referrers }));
    } finally {
      deletion.ended = world.clock.now();
    }
  },

  async restore(world, ledger, { cache, path }) {
    const asked = world.clock.now();
    const restored = await world.invoke((store) => restorePaths(copier(store, cache), [path.hash]));
    for (const each of restored) promise(ledger, cache, pathNamed(namePart(each)), asked);
  },

  /** From `main`, as `narthex promote` does it. */
  async promote(world, ledger, { cache, path }) {
    const request = (work) =>
      world.invoke((store) => work(openCache(store, "main"), copier(store, cache)));
    const began = world.clock.now();
    for (const each of cache === "main" ? [] : closureOf(path)) {
      const file = await request((source, target) =>
        promoteNar(source, target, each.hash).catch((error) => {
          if (error.code === "damaged" && ledger.mayBreakDownload("main", each, began))
            throw new Failed(error.message);
          throw error;
        }),
      );
      const push = { cache, path: each, began, asked: world.clock.now() };
      if (!file) continue;
      ledger.pushes.push(push);
      const { pushedAt } = await request((source, target) =>
        promotePath(source, target, each.hash, file),
      );
      push.keptUntil = cache === "expiring" ? pushedAt + MAX_IDLE : Number.POSITIVE_INFINITY;
    }
  },

  /** In a cache that has the path only by inheriting from `expiring`. */
  async pinInherited(world, ledger, { path }) {
    const name = `pin-${ledger.names++}`;
    const { missing } = await world.invoke((store) =>
      pinPath(openCache(store, "heir"), name, path.hash),
    );
    if (missing.length === 0) ledger.pins.push({ cache: "expiring", path });
  },

  async pin(world, ledger, { cache, path }) {
    const name = `pin-${ledger.names++}`;
    await world.invoke((store) => pinPath(openCache(store, cache), name, path.hash));
    ledger.pins.push({ cache, path });
  },

  /** Moves one pin, which promises nothing, since a later move may let the path go. */
  async release(world, _, { cache, path }) {
    await world.invoke((store) => pinPath(openCache(store, cache), "release", path.hash));
  },

  /** That pin's last move, which also asks for the target before. */
  async keepTwo(world, ledger, { cache, path }) {
    const pin = await world.invoke((store) =>
      pinPath(openCache(store, cache), "release", path.hash, undefined, { keep: 2 }),
    );
    for (const target of presentTargets(pin))
      ledger.pins.push({ cache, path: pathNamed(namePart(target)) });
  },

  async putBlob(world, ledger, { file, flag: isPinned }) {
    const blob = { file, asked: world.clock.now() };
    const digest = await world.invoke((store) =>
      new LeasedCastore(store).blobs.put(streamOf(file)),
    );
    ledger.blobs.push(blob);
    if (!isPinned) return;
    const name = `pin-${ledger.names++}`;
    await world.invoke((store) => new LeasedCastore(store).pin(name, { type: "blob", digest }));
    blob.isPinned = true;
  },

  async putChunk(world, ledger, { file }) {
    const asked = world.clock.now();
    await world.invoke((store) =>
      new LeasedCastore(store).putChunk({ digest: digestOf(file), bytes: file }),
    );
    ledger.blobs.push({ file, asked });
  },

  destroy: (world) =>
    world.invoke((store) => {
      const { config, clock } = world;
      world.isTeamDestroyed = true;
      const known = new KnownCaches(config, clock);
      return new CacheDirectory({ config, store, known }).destroy("team");
    }),

  collect: (world, ledger, { flag: isGraceless }) =>
    world.invoke((store) => {
      if (isGraceless) ledger.gracelessAt = world.clock.now();
      return startCollection(store, { grace: isGraceless ? 0 : undefined });
    }),

  cron: (world) =>
    world.invoke((store) => {
      // The Worker gives its cron the registry's caches too.
      const managed = world.isTeamDestroyed ? [] : [openCache(store, TEAM).settings];
      store.settings = { ...store.settings, caches: [...store.settings.caches, ...managed] };
      return runSchedule(store, { createdAt: 0 });
    }),
};
