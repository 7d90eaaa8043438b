import { deleteAll, listAll } from "../../bucket/objects.ts";
import { MiB } from "../../codec/bytes.ts";
import { toArray } from "../../codec/concurrency.ts";
import { sumOf } from "../../codec/quantities.ts";
import { shortHash } from "../../codec/short-hashes.ts";
import type { Hash } from "../../nix/hash.ts";
import { formatHash } from "../../nix/hash.ts";
import { toNix32 } from "../../nix/nix32.ts";
import type { Cache } from "../cache.ts";
import { contentsOf } from "../status/contents.ts";
import { measuredIn, readStats } from "../status/sizes.ts";
import { readCounts } from "../status/usage.ts";

// Patches and manifests are derived. Any may be deleted at any moment, so none needs a claim, a
// notice or the gate: whoever misses one takes the narinfos and the whole NARs.

/** Of what the cache's NARs take. */
const SHARE = 1 / 4;
/** So that a nearly empty cache has room for a manifest. */
const LEAST_ALLOWANCE = MiB;

export const MANIFEST_SUFFIX = ".manifest";

export interface Kept {
  readonly name: string;
  readonly size: number;
  /** Or when it was written. */
  readonly usedAt: number;
}

export function keptPrefix(cache: Cache): string {
  return `${cache.prefix}patches/`;
}

/** It depends on nothing but the two NARs. */
export function patchName(target: Hash, base: Hash): string {
  return `${toNix32(target.digest)}-${toNix32(base.digest)}`;
}

/** The NarHashes of a patch's target and base. None for a manifest. */
export function narsOfKept(name: string): string[] {
  return name.endsWith(MANIFEST_SUFFIX) ? [] : name.split("-").map((digits) => `sha256:${digits}`);
}

/** What one cache keeps, and the room that is left for more. */
export class KeptPatches {
  readonly #cache: Cache;
  readonly #byName: Map<string, Kept>;
  #allowance: number | undefined;
  #bytes: number;

  static async list(cache: Cache): Promise<KeptPatches> {
    const prefix = keptPrefix(cache);
    const objects = await toArray(listAll(cache.store.bucket, { prefix }));
    const uses = objects.length > 0 ? (await readCounts(cache)).patches : {};
    const all = objects.map(({ key, size, writtenAt }) => {
      const name = key.slice(prefix.length);
      return { name, size, usedAt: Math.max(writtenAt, uses[shortHash(name)] ?? 0) };
    });
    return new KeptPatches(cache, all);
  }

  private constructor(cache: Cache, all: Kept[]) {
    this.#cache = cache;
    this.#byName = new Map(
      all.sort((a, b) => a.usedAt - b.usedAt).map((each) => [each.name, each]),
    );
    this.#bytes = sumOf(all, ({ size }) => size);
  }

  /** The least lately used first. */
  all(): Kept[] {
    return [...this.#byName.values()];
  }

  has(name: string): boolean {
    return this.#byName.has(name);
  }

  note(name: string, size: number): void {
    this.#bytes += size - (this.#byName.get(name)?.size ?? 0);
    this.#byName.delete(name);
    this.#byName.set(name, { name, size, usedAt: this.#cache.store.clock.now() });
  }

  async allowance(): Promise<number> {
    const cache = this.#cache;
    if (this.#allowance === undefined) {
      const { storedBytes } = await contentsOf(
        cache,
        measuredIn(await readStats(cache.store), cache),
      );
      this.#allowance = Math.max(SHARE * storedBytes, LEAST_ALLOWANCE);
    }
    return this.#allowance;
  }

  /** The least lately used that must go for so many bytes to fit. Nothing if it takes any from `since` on. */
  async inTheWayOf(bytes: number, since = Number.POSITIVE_INFINITY): Promise<Kept[] | undefined> {
    let excess = this.#bytes + bytes - (await this.allowance());
    const doomed: Kept[] = [];
    for (const each of this.#byName.values()) {
      if (excess <= 0 || each.usedAt >= since) break;
      doomed.push(each);
      excess -= each.size;
    }
    return excess <= 0 ? doomed : undefined;
  }

  /** Deletes those, and returns whether the bytes fit. */
  async makeRoom(bytes: number, since?: number): Promise<boolean> {
    const doomed = await this.inTheWayOf(bytes, since);
    await this.delete(doomed ?? []);
    return doomed !== undefined;
  }

  async delete(some: readonly Kept[]): Promise<void> {
    const prefix = keptPrefix(this.#cache);
    await deleteAll(
      this.#cache.store.bucket,
      some.map(({ name }) => prefix + name),
    );
    for (const { name, size } of some) if (this.#byName.delete(name)) this.#bytes -= size;
  }
}

/** For a deletion: the patches to and from these NARs, and every manifest, since any may name them. */
export async function forgetNars(cache: Cache, narHashes: readonly Hash[]): Promise<void> {
  if (narHashes.length === 0) return;
  const gone = new Set(narHashes.map((narHash) => formatHash(narHash)));
  const kept = await KeptPatches.list(cache);
  await kept.delete(
    kept
      .all()
      .filter(
        ({ name }) =>
          name.endsWith(MANIFEST_SUFFIX) || narsOfKept(name).some((nar) => gone.has(nar)),
      ),
  );
}
