import { type Clock, SECOND } from "../codec/clock.ts";
import type { CacheId, CacheName } from "../contract/values.ts";
import type { CacheRegistry, Registration, Retirement } from "../store/caches/registry.ts";
import { nameIn } from "../store/documents/cache-ids.ts";
import type { Config } from "./config.ts";
import type { ManagedCaches } from "./managed.ts";
import { assembleAll } from "./managed.ts";

/** From this age, the copy is renewed behind a request that does not wait for it. */
const RENEW_AFTER = 20 * SECOND;

/** An older copy is not used. So every change reaches every isolate within a minute. */
const MAX_AGE = 50 * SECOND;

/** A name that is not in the copy may be new. Strangers can ask for any, hence the pause. */
const RECHECK_AFTER = SECOND;

/** An isolate's copy of the registry. It holds values only: promises belong to one request. */
export class KnownCaches {
  readonly #config: Config;
  readonly #clock: Clock;
  readonly #retirements = new Map<CacheId, Retirement | undefined>();
  #caches: ManagedCaches = new Map();
  #source = "[]";
  #trueAt = Number.NEGATIVE_INFINITY;
  #askedAt = Number.NEGATIVE_INFINITY;

  constructor(config: Config, clock: Clock) {
    this.#config = config;
    this.#clock = clock;
  }

  /** Reads the bucket only if the copy is too old, or lacks the name that is `wanted`. */
  async recall(
    registry: CacheRegistry,
    inBackground: (work: Promise<unknown>) => void,
    wanted?: CacheName,
  ): Promise<ManagedCaches> {
    const now = this.#clock.now();
    const isMissed = wanted && !this.#caches.has(wanted) && now >= this.#trueAt + RECHECK_AFTER;
    if (isMissed || now >= this.#trueAt + MAX_AGE) return this.renew(registry);
    if (now >= this.#askedAt + RENEW_AFTER) inBackground(this.renew(registry));
    return this.#caches;
  }

  async renew(registry: CacheRegistry): Promise<ManagedCaches> {
    const askedAt = this.#clock.now();
    this.#askedAt = askedAt;
    const registrations = await registry.read();
    // A slow answer must not undo a later one, or this isolate's own change.
    if (askedAt > this.#trueAt) this.learn(registrations, askedAt);
    return this.#caches;
  }

  learn(registrations: readonly Registration[], trueAt = this.#clock.now()): ManagedCaches {
    const source = JSON.stringify(registrations);
    if (source !== this.#source) {
      this.#caches = assembleAll(registrations, this.#config);
      this.#source = source;
      this.#retirements.clear();
    }
    this.#trueAt = trueAt;
    this.#askedAt = Math.max(this.#askedAt, trueAt);
    return this.#caches;
  }

  /** How earlier caches of this name ended. That cannot change while this one lives. */
  async retirementOf(registry: CacheRegistry, id: CacheId): Promise<Retirement | undefined> {
    if (this.#retirements.has(id)) return this.#retirements.get(id);
    const retirement = await registry.retirementOf(nameIn(id));
    this.#retirements.set(id, retirement);
    return retirement;
  }
}
