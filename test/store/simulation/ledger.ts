import { digestOf } from "../../../src/castore/digest.ts";
import { equalBytes } from "../../../src/codec/bytes.ts";
import { collect } from "../../../src/codec/streams.ts";
import { openCache } from "../../../src/store/cache.ts";
import { StoredContent } from "../../../src/store/content/stored-content.ts";
import { openNarFile } from "../../../src/store/nars/serving.ts";
import { findPath } from "../../../src/store/paths/lookup.ts";
import { download } from "../../support/memory-store.ts";
import { CACHES, PATHS } from "./actors.ts";
import { TEAM } from "./world.ts";

function check(holds, message) {
  if (!holds) throw new Error(message);
}

/** Of an object or a listing. */
const versionOf = (answer) => answer?.etag ?? JSON.stringify(answer);

async function areUnchanged(calls) {
  for (const { repeat, version } of calls) if (versionOf(await repeat()) !== version) return false;
  return true;
}

/** What users have been promised, and the invariants that hold the store to it. */
export class Ledger {
  pushes = [];
  deletions = [];
  pins = [];
  blobs = [];
  names = 0;
  gracelessAt = 0;
  /** When each path's record was last seen to vanish, by `<cache>/<hash>`. */
  #purged = new Map();
  #recorded = new Set();
  #idleAt;
  /** Every URL that a path has been offered under, by `<cache>/<hash>/<claim>`. */
  #urls = new Map();
  #looks = new Map();

  cachesIn({ isTeamDestroyed }) {
    return CACHES.filter((id) => id !== TEAM || !isTeamDestroyed);
  }

  async check(world) {
    const store = world.observer();
    for (const name of this.cachesIn(world)) await this.#checkCache(world, openCache(store, name));
    for (const { file, asked, isPinned } of this.blobs) {
      const isInGrace = asked > this.gracelessAt && world.clock.now() < asked + world.config.grace;
      if (!isPinned && !isInGrace) continue;
      const blob = await new StoredContent(store).blob(digestOf(file));
      check(
        blob && equalBytes(await collect(blob.read(), 1000), file),
        "an acknowledged blob is lost",
      );
    }
  }

  /** Only a collection without grace, or the path's removal, may take what a download is reading. */
  mayBreakDownload(cache, path, began) {
    const isDeleted = this.deletions.some(
      (each) => each.cache === cache && each.covered.includes(path) && each.ended >= began,
    );
    return isDeleted || cache === "expiring" || this.gracelessAt > (this.#idleAt ?? 0);
  }

  /** Notes that no collection is going or waiting. */
  noteIdle(now) {
    this.#idleAt = now;
  }

  async #checkCache(world, cache) {
    const now = world.clock.now();
    const offered = new Set();
    for (const path of PATHS) {
      await this.#watchForPurge(cache, path, now);
      const isOffered = await this.#remember(world, `${cache.id}/${path.hash}`, (store) =>
        this.#checkDownloads(openCache(store, cache.id), path),
      );
      if (isOffered) offered.add(path);
    }
    for (const path of PATHS) {
      check(offered.has(path) || !this.#isPromised(cache.id, path, now), `${path.path} is lost`);
      for (const reference of offered.has(path) ? path.references : []) {
        const isWhole = offered.has(reference) || this.#wasForgotten(cache.id, path, reference);
        check(isWhole, `${path.path} has lost its reference ${reference.path}`);
      }
    }
  }

  /** Returns whether the path is on offer. */
  async #checkDownloads(cache, path) {
    const nar = await download(cache, path);
    if (!nar) return false;
    check(equalBytes(nar, path.nar), `${path.path} downloads with the wrong hash`);
    const { file, claim, pushedBy } = await findPath(cache, path.hash);
    const id = `${cache.id}/${path.hash}/${claim}`;
    this.#urls.set(id, (this.#urls.get(id) ?? new Set()).add(file.name));
    for (const name of this.#urls.get(id))
      check(await openNarFile(cache, name), `a former URL of ${path.path} is dead`);
    if (pushedBy?.name === "copier") return true;
    const remembered = await openNarFile(cache, path.narName);
    check(remembered?.size === path.file.length, `the uploaded URL of ${path.path} is dead`);
    return true;
  }

  /** Looks again only once the bucket would answer one of the last look's calls differently. */
  async #remember(world, id, look) {
    const last = this.#looks.get(id);
    if (last && (await areUnchanged(last.calls))) return last.result;
    const calls = [];
    const note = async (_, repeat) => {
      const answer = await repeat();
      calls.push({ repeat, version: versionOf(answer) });
      return answer;
    };
    const result = await look(world.observer(note));
    this.#looks.set(id, { calls, result });
    return result;
  }

  #isPromised(cache, path, now) {
    const isAbout = (each) => each.cache === cache && each.path === path;
    const deletions = this.deletions.filter(
      (each) => each.cache === cache && each.covered.includes(path),
    );
    const stands = (push) =>
      now < push.keptUntil && deletions.every(({ ended }) => ended < push.asked);
    return this.pins.some(isAbout) || this.pushes.some((push) => isAbout(push) && stands(push));
  }

  /**
   * A run without grace forgets a removed path at once, and a push that was under way can then
   * no longer be told that its reference has gone.
   */
  #wasForgotten(cache, path, reference) {
    const purgedAt = this.#purged.get(`${cache}/${reference.hash}`) ?? [];
    const overlaps = ({ began }) =>
      purgedAt.some((time) => began <= time && time - began < 600_000);
    return this.pushes.some((push) => push.cache === cache && push.path === path && overlaps(push));
  }

  async #watchForPurge(cache, { hash }, now) {
    const id = `${cache.id}/${hash}`;
    if (await cache.store.bucket.head(cache.paths.prefix + hash)) this.#recorded.add(id);
    else if (this.#recorded.delete(id))
      this.#purged.set(id, [...(this.#purged.get(id) ?? []), now]);
  }
}
