import type { Meanings } from "../auth/identity.ts";
import { hasObjects } from "../bucket/objects.ts";
import { MINUTE } from "../codec/clock.ts";
import type { WrittenTable } from "../contract/caches.ts";
import type { Permission } from "../contract/permissions.ts";
import type { CacheId, CacheName } from "../contract/values.ts";
import { conflict, hasCode, NarthexError, notFound, quote } from "../errors.ts";
import { openCache } from "../store/cache.ts";
import { CacheRegistry, type Registration, type Retirement } from "../store/caches/registry.ts";
import { MAIN } from "../store/composition/composition.ts";
import { configuredId, nameIn, newManagedId } from "../store/documents/cache-ids.ts";
import type { Store } from "../store/store.ts";
import type { CacheConfig } from "./cache.ts";
import { type Config, SIGNING_KEY } from "./config.ts";
import type { KnownCaches, ManagedCaches } from "./known-caches.ts";
import { assembleManaged, checkChange, checkManaged, patched } from "./managed.ts";
import { isCacheName, parseCacheName } from "./schema.ts";

/** The cron, and a request for the status, make a few calls for each. */
export const MAX_MANAGED_CACHES = 100;

const JUST_FREED =
  "this name was in use until just now; wait a minute, or a push may still reach the old cache";

export interface DirectoryServices {
  readonly config: Config;
  readonly store: Store;
  readonly known: KnownCaches;
  inBackground(work: Promise<unknown>): void;
}

/** Every cache: those of the configuration, which win a clash of names, and the managed ones. */
export class CacheDirectory {
  readonly #services: DirectoryServices;
  readonly #registry: CacheRegistry;

  constructor(services: DirectoryServices) {
    this.#services = services;
    this.#registry = new CacheRegistry(services.store.bucket);
  }

  /** A configured cache never needs the bucket. */
  async find(name: string): Promise<CacheConfig> {
    const found =
      this.#configured(name) ??
      (isCacheName(name) ? (await this.#recall(name)).get(name) : undefined);
    if (found instanceof NarthexError) throw found;
    if (!found) throw noSuchCache(name);
    return found;
  }

  /** For someone who is about to change its settings, and must not start from old ones. */
  async findCurrent(name: string): Promise<CacheConfig> {
    if (!this.#configured(name)) await this.#services.known.renew(this.#registry);
    return this.find(name);
  }

  /** `main` comes first. The list may be up to a minute old. */
  all(): Promise<CacheConfig[]> {
    return this.#withConfigured(this.#recall());
  }

  /** The same, as of now. */
  current(): Promise<CacheConfig[]> {
    return this.#withConfigured(this.#services.known.renew(this.#registry));
  }

  /** For a token that is about to be minted. */
  async meaningsOf(permissions: readonly Permission[]): Promise<Meanings> {
    const names = permissions
      .map((permission) => permission.split(":")[1] ?? "")
      .filter((name) => isCacheName(name) && !this.#configured(name));
    const caches = names.length > 0 ? await this.current() : [];
    const idOf = (name: string): CacheId | null =>
      caches.find((cache) => cache.name === name)?.id ?? null;
    return Object.fromEntries(names.map((name) => [name, idOf(name)]));
  }

  /** `main` has always been the same cache. */
  async retirementOf(id: CacheId): Promise<Retirement | undefined> {
    return nameIn(id) === MAIN ? undefined : this.#services.known.retirementOf(this.#registry, id);
  }

  async create(text: string, table: WrittenTable): Promise<CacheConfig> {
    const { config, store } = this.#services;
    const name = parseCacheName(text);
    if (this.#configured(name)) throw conflict(`the configuration has a cache named ${name}`);
    if (!config.rootKey)
      throw conflict(`a new cache's key is derived from the secret ${SIGNING_KEY}; set that first`);
    const entry = { id: newManagedId(name), createdAt: store.clock.now(), table };
    checkManaged(entry, config);
    const withEntry = (entries: readonly Registration[]): Registration[] => {
      // An earlier try may have been written, though it seemed to fail.
      const others = entries.filter(({ id }) => id !== entry.id);
      if (entryNamed(others, name)) throw conflict(`there is already a cache named ${name}`);
      if (others.length >= MAX_MANAGED_CACHES)
        throw conflict(`at most ${MAX_MANAGED_CACHES} caches can be made at run time`);
      return [...others, entry];
    };
    if (await this.#wasConfigured(name)) {
      withEntry(await this.#registry.read());
      await this.#registry.retire(name, entry.createdAt);
    }
    await this.#update(withEntry);
    const cache = assembleManaged(entry, config);
    const freeSince = (await this.retirementOf(entry.id))?.destroyedAt ?? Number.NEGATIVE_INFINITY;
    return entry.createdAt - freeSince < MINUTE ? { ...cache, warnings: [JUST_FREED] } : cache;
  }

  /** `patch` is a JSON merge patch of the cache's table. */
  async configure(name: string, patch: WrittenTable): Promise<CacheConfig> {
    const { config } = this.#services;
    const entries = await this.#update((current) => {
      const before = this.#managed(current, name);
      const after = { ...before, table: patched(before.table, patch) };
      checkChange(before, after, config);
      return current.map((entry) => (entry === before ? after : entry));
    });
    return assembleManaged(this.#managed(entries, name), config);
  }

  /** Its content goes with the next collections. */
  async destroy(name: string): Promise<void> {
    const { id } = this.#managed(await this.#registry.read(), name);
    // First, so that the name is never free while its tokens are still good.
    await this.#registry.retire(nameIn(id), this.#services.store.clock.now(), id);
    await this.#update((entries) => entries.filter((entry) => entry.id !== id));
  }

  #configured(name: string): CacheConfig | undefined {
    return this.#services.config.caches.find((cache) => cache.name === name);
  }

  #managed(entries: readonly Registration[], name: string): Registration {
    if (this.#configured(name))
      throw conflict(`the cache ${name} comes from the configuration; change it there, and deploy`);
    const entry = entryNamed(entries, name);
    if (!entry) throw noSuchCache(name);
    return entry;
  }

  #recall(wanted?: CacheName): Promise<ManagedCaches> {
    const { known, inBackground } = this.#services;
    return known.recall(this.#registry, inBackground, wanted);
  }

  async #update(
    change: (entries: readonly Registration[]) => readonly Registration[],
  ): Promise<readonly Registration[]> {
    const entries = await this.#registry.update(change);
    this.#services.known.learn(entries);
    return entries;
  }

  /** A registry that cannot be read harms only its own caches. */
  async #withConfigured(managed: Promise<ManagedCaches>): Promise<CacheConfig[]> {
    const { config, store } = this.#services;
    try {
      const others = [...(await managed).values()]
        .flatMap((cache) => (cache instanceof NarthexError ? [] : cache))
        .filter(({ name }) => !this.#configured(name));
      return [...config.caches, ...others.sort((a, b) => (a.name < b.name ? -1 : 1))];
    } catch (error) {
      if (!hasCode(error, "damaged")) throw error;
      store.log("registry-damaged", { error: error.message });
      return [...config.caches];
    }
  }

  /** A cache that has left the configuration leaves its folder, and tokens that name it. */
  async #wasConfigured(name: CacheName): Promise<boolean> {
    const { store } = this.#services;
    const { prefix } = openCache(store, configuredId(name));
    return hasObjects(store.bucket, prefix);
  }
}

function entryNamed(entries: readonly Registration[], name: string): Registration | undefined {
  return entries.find(({ id }) => nameIn(id) === name);
}

function noSuchCache(name: string): NarthexError {
  return notFound(`there is no cache named ${quote(name)}`);
}
