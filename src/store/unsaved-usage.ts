import { MINUTE, SECOND } from "../codec/clock.ts";
import type { CacheId } from "../contract/values.ts";
import type { Counts } from "./documents/usage-counts.ts";
import { addCounts, noCounts } from "./documents/usage-counts.ts";

// An isolate may be evicted as soon as it is idle, and no timer outlives its request by more than
// 30 seconds. So requests take turns to stay behind, and the last one of a burst saves the counts.

/** How long a request stays behind. That leaves ten seconds for its write. */
export const WATCH = 20 * SECOND;

const RELIEF_AFTER = 5 * SECOND;

/** An isolate that never falls idle saves this often. */
const SAVE_EVERY = 5 * MINUTE;

/** Fewer requests than this wait for that interval, or a trickle would cost a write for each. */
const FEW_REQUESTS = 10;

/** What one isolate has counted, and not yet written to the bucket. */
export class UnsavedUsage {
  readonly #caches = new Map<CacheId, Counts>();
  /** Those with counts that are worth a write. */
  readonly #wanting = new Set<CacheId>();
  #requests = 0;
  #watchedSince = Number.NEGATIVE_INFINITY;
  /** When the burst of requests began that is being watched. */
  #busySince = Number.NEGATIVE_INFINITY;
  #savedAt = Number.NEGATIVE_INFINITY;

  /** One request's counts, or those that could not be saved. */
  add(cache: CacheId, counts: Partial<Counts>, { isUrgent = false } = {}): void {
    this.addIdly(cache, counts);
    this.#wanting.add(cache);
    this.#requests += isUrgent ? FEW_REQUESTS : 1;
  }

  /** Counts that are saved only along with others. */
  addIdly(cache: CacheId, counts: Partial<Counts>): void {
    this.#caches.set(cache, addCounts(this.of(cache), counts));
  }

  of(cache: CacheId): Counts {
    return this.#caches.get(cache) ?? noCounts();
  }

  /** Whether the request that is being counted should stay behind. */
  beginsWatch(now: number): boolean {
    if (now < this.#watchedSince + RELIEF_AFTER) return false;
    if (now >= this.#watchedSince + WATCH) this.#busySince = now;
    this.#watchedSince = now;
    return true;
  }

  /** The same for a request that only belongs to a burst, and begins none. */
  prolongsWatch(now: number): boolean {
    return now < this.#watchedSince + WATCH && this.beginsWatch(now);
  }

  isDue(watchedSince: number, now: number): boolean {
    if (watchedSince !== this.#watchedSince)
      return now >= Math.max(this.#savedAt, this.#busySince) + SAVE_EVERY;
    return now >= this.#savedAt + SAVE_EVERY || this.#requests >= FEW_REQUESTS;
  }

  take(now: number): ReadonlyMap<CacheId, Counts> {
    const taken = new Map([...this.#caches].filter(([cache]) => this.#wanting.has(cache)));
    if (taken.size > 0) this.#savedAt = now;
    for (const cache of taken.keys()) this.#caches.delete(cache);
    this.#wanting.clear();
    this.#requests = 0;
    return taken;
  }
}
