import type { Meanings } from "../auth/identity.ts";
import { hasObjects } from "../bucket/objects.ts";
import { MINUTE } from "../codec/clock.ts";
import type { Seen, WrittenTable } from "../contract/caches.ts";
import type { Permission } from "../contract/permissions.ts";
import { scopeOf } from "../contract/permissions.ts";
import type { CacheId, CacheName } from "../contract/values.ts";
import { conflict, hasCode, invalid, NarthexError, notFound, quote } from "../errors.ts";
import type { SecretKey } from "../nix/keys.ts";
import { audit } from "../store/audit/log.ts";
import { openCache } from "../store/cache.ts";
import { CacheRegistry, type Registration, type Retirement } from "../store/caches/registry.ts";
import { MAIN } from "../store/composition/composition.ts";
import { configuredId, nameIn, newManagedId } from "../store/documents/cache-ids.ts";
import type { Store } from "../store/store.ts";
import type { CacheConfig } from "./cache.ts";
import { type Config, mastersOf, SIGNING_KEY } from "./config.ts";
import { withKeys } from "./keys.ts";
import type { KnownCaches } from "./known-caches.ts";
import type { ManagedCaches } from "./managed.ts";
import {
  besideConfigured,
  changesBetween,
  checkChange,
  checkInheritance,
  checkManaged,
  checkSeen,
  patched,
} from "./managed.ts";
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

interface Conditions {
  readonly seen?: Seen | undefined;
  readonly check?: (before: WrittenTable, after: WrittenTable) => void;
}

/** Every cache: those of the configuration, which win a clash of names, and the managed ones. */
export class CacheDirectory {
  readonly services: DirectoryServices;
  readonly #registry: CacheRegistry;

  constructor(services: DirectoryServices) {
    this.services = services;
    this.#registry = new CacheRegistry(services.store.bucket);
  }

  /** A configured cache never needs the bucket. */
  async find(name: string): Promise<CacheConfig> {
    const configured = this.#configured(name);
    return (
      configured ??
      opened(name, isCacheName(name) ? (await this.#recall(name)).get(name) : undefined)
    );
  }

  /** For someone who is about to change its settings, and must not start from old ones. */
  async findCurrent(name: string): Promise<CacheConfig> {
    if (!this.#configured(name)) await this.services.known.renew(this.#registry);
    return this.find(name);
  }

  /** `main` comes first. The list may be up to a minute old. */
  all(): Promise<CacheConfig[]> {
    return this.#withConfigured(this.#recall());
  }

  /** The same, as of now. */
  current(): Promise<CacheConfig[]> {
    return this.#withConfigured(this.services.known.renew(this.#registry));
  }

  /** For a token that is about to be minted. */
  async meaningsOf(permissions: readonly Permission[]): Promise<Meanings> {
    const names = permissions
      .map((permission) => scopeOf(permission) ?? "")
      .filter((name) => isCacheName(name) && !this.#configured(name));
    const caches = names.length > 0 ? await this.current() : [];
    const idOf = (name: string): CacheId | null =>
      caches.find((cache) => cache.name === name)?.id ?? null;
    return Object.fromEntries(names.map((name) => [name, idOf(name)]));
  }

  /** `main` has always been the same cache. */
  async retirementOf(id: CacheId): Promise<Retirement | undefined> {
    return nameIn(id) === MAIN ? undefined : this.services.known.retirementOf(this.#registry, id);
  }

  /** One that inherits from a private cache is private, unless its table says otherwise. */
  async create(text: string, written: WrittenTable, key?: SecretKey): Promise<CacheConfig> {
    const { config, store } = this.services;
    const name = parseCacheName(text);
    if (this.#configured(name)) throw conflict(`the configuration has a cache named ${name}`);
    if (!config.rootKey)
      throw conflict(`a new cache's key is derived from the secret ${SIGNING_KEY}; set that first`);
    const parent = await this.#parentIn(written);
    const table = parent?.isPrivate ? { private: true, ...written } : written;
    const id = newManagedId(name);
    const entry = withKeys(
      { id, createdAt: store.clock.now(), table, parent: parent?.id },
      mastersOf(config),
      {
        signingKey: key ?? config.rootKey.derive(id),
      },
    );
    checkManaged(entry, config);
    this.#checkLifetime(table);
    if (await this.#wasConfigured(name)) {
      this.#adding(entry, await this.#registry.read());
      await this.#registry.retire(name, entry.createdAt);
    }
    const cache = await this.#update(name, (entries) => this.#adding(entry, entries));
    await this.#audit("cache create", cache, changesBetween({}, table));
    if (parent) await this.#audit("cache inherited", parent, [`by ${name}`]);
    const freeSince = (await this.retirementOf(id))?.destroyedAt ?? Number.NEGATIVE_INFINITY;
    return entry.createdAt - freeSince < MINUTE ? { ...cache, warnings: [JUST_FREED] } : cache;
  }

  /** `patch` is a JSON merge patch of the cache's table. `seen` and `check` may refuse the change. */
  async configure(
    name: string,
    patch: WrittenTable,
    { seen = {}, check }: Conditions = {},
  ): Promise<CacheConfig> {
    const { config } = this.services;
    const parent = await this.#parentIn(patch);
    this.#checkLifetime(patch);
    let changes: string[] = [];
    const cache = await this.change(name, (before) => {
      const table = patched(before.table, patch);
      const after = { ...before, table, parent: "inherit" in patch ? parent?.id : before.parent };
      checkSeen(seen, before, table);
      checkChange(before, after, config);
      check?.(before.table, table);
      // A write that seemed to fail is tried again, and then finds nothing left to change.
      changes = changes.length > 0 ? changes : changesBetween(before.table, table);
      return after;
    });
    if (parent) await this.#audit("cache inherited", parent, [`by ${name}`]);
    if (changes.length > 0) await this.#audit("cache configure", cache, changes);
    return cache;
  }

  /** `change` may be called more than once. */
  change(name: string, change: (entry: Registration) => Registration): Promise<CacheConfig> {
    return this.#update(name, (entries) => {
      const before = this.#managed(entries, name);
      const changed = entries.map((entry) => (entry === before ? change(before) : entry));
      checkInheritance(entries, changed, this.services.config);
      return changed;
    });
  }

  /** Its content goes with a later collection. Returns its id. */
  async destroy(name: string, ifId?: string): Promise<CacheId> {
    const { store, known } = this.services;
    const entries = await this.#registry.read();
    const entry = this.#managed(entries, name);
    checkSeen({ id: ifId }, entry);
    if (entry.table.protected === true)
      throw conflict(
        `the cache ${name} is protected; narthex cache configure ${name} --no-protect undoes that`,
      );
    const heirs = entries.filter(({ parent }) => parent === entry.id).map(({ id }) => nameIn(id));
    if (heirs.length > 0)
      throw conflict(
        `${name} cannot be destroyed while caches inherit from it: ${heirs.join(", ")}`,
      );
    known.learn(await this.#registry.destroy(entry, store.clock.now()));
    await this.#audit("cache destroy", { id: entry.id, name: nameIn(entry.id) }, [
      `id: ${entry.id}`,
    ]);
    return entry.id;
  }

  /** The destroyed cache of this name that has this id, or else the last one. */
  async findDestroyed(name: string, id?: string): Promise<Registration> {
    const retirement = await this.#registry.retirementOf(parseCacheName(name));
    const found = retirement?.restorable.findLast(({ entry }) => entry.id === (id ?? entry.id));
    if (found) return found.entry;
    throw notFound(
      retirement?.destroyed.some((each) => each === (id ?? each))
        ? `a collection has begun to free the cache ${name}, so it cannot be restored`
        : `no cache named ${name} has been destroyed${id ? ` with the id ${quote(id)}` : ""}`,
    );
  }

  /** When the last cache of this name was destroyed, and which it was, if it can be restored. */
  async lastDestroyed(name: string): Promise<{ id: CacheId; at: number } | undefined> {
    const retirement = isCacheName(name) ? await this.#registry.retirementOf(name) : undefined;
    const last = retirement?.restorable.at(-1);
    return last && { id: last.entry.id, at: last.at };
  }

  /** With its key, its settings and its tokens. It no longer expires, if that time has passed. */
  async restore(destroyed: Registration): Promise<CacheConfig> {
    const { id, table } = destroyed;
    const name = nameIn(id);
    if (this.#configured(name)) throw conflict(`the configuration has a cache named ${name}`);
    const hasExpired = Date.parse(String(table.expires_at)) <= this.services.store.clock.now();
    const entry = hasExpired
      ? { ...destroyed, table: patched(table, { expires_at: null }) }
      : destroyed;
    const adding = (entries: readonly Registration[]): Registration[] => beside(entries, entry);
    adding(await this.#registry.read());
    if (!(await this.#registry.reprieve(id)))
      throw conflict(`a collection has begun to free the cache ${name}, so it cannot be restored`);
    const cache = await this.#update(name, adding);
    await this.#registry.changeRestorable(name, (each) => (each.id === id ? undefined : each));
    await this.#audit("cache restore", cache, [`id: ${id}`]);
    return cache;
  }

  #adding(entry: Registration, entries: readonly Registration[]): Registration[] {
    const added = beside(entries, entry);
    checkInheritance(entries, added, this.services.config);
    return added;
  }

  async #parentIn({ inherit }: WrittenTable): Promise<CacheConfig | undefined> {
    return typeof inherit === "string" ? this.findCurrent(inherit) : undefined;
  }

  #checkLifetime({ expires_at: expiry }: WrittenTable): void {
    if (Date.parse(String(expiry)) <= this.services.store.clock.now())
      throw invalid("the settings: expires_at: that time has passed");
  }

  #audit(
    action: string,
    { id, name }: Pick<CacheConfig, "id" | "name">,
    details: string[],
  ): Promise<void> {
    return audit(this.services.store, { action, cache: id, subject: name, details });
  }

  #configured(name: string): CacheConfig | undefined {
    return this.services.config.caches.find((cache) => cache.name === name);
  }

  #managed(entries: readonly Registration[], name: string): Registration {
    if (this.#configured(name))
      throw conflict(`the cache ${name} comes from the configuration; change it there, and deploy`);
    const entry = entryNamed(entries, name);
    if (!entry) throw noSuchCache(name);
    return entry;
  }

  #recall(wanted?: CacheName): Promise<ManagedCaches> {
    const { known, inBackground } = this.services;
    return known.recall(this.#registry, inBackground, wanted);
  }

  /** Returns the named cache as it then is. */
  async #update(
    name: string,
    change: (entries: readonly Registration[]) => readonly Registration[],
  ): Promise<CacheConfig> {
    const caches = this.services.known.learn(await this.#registry.update(change));
    return opened(name, caches.get(name as CacheName));
  }

  /** A registry that cannot be read harms only its own caches. */
  async #withConfigured(managed: Promise<ManagedCaches>): Promise<CacheConfig[]> {
    const { config, store } = this.services;
    try {
      return besideConfigured(await managed, config);
    } catch (error) {
      if (!hasCode(error, "damaged")) throw error;
      store.log("registry-damaged", { error: error.message });
      return [...config.caches];
    }
  }

  /** A cache that has left the configuration leaves its folder, and tokens that name it. */
  async #wasConfigured(name: CacheName): Promise<boolean> {
    const { store } = this.services;
    const { prefix } = openCache(store, configuredId(name));
    return hasObjects(store.bucket, prefix);
  }
}

function entryNamed(entries: readonly Registration[], name: string): Registration | undefined {
  return entries.find(({ id }) => nameIn(id) === name);
}

function beside(entries: readonly Registration[], entry: Registration): Registration[] {
  const name = nameIn(entry.id);
  // An earlier try may have been written, though it seemed to fail.
  const others = entries.filter(({ id }) => id !== entry.id);
  if (entryNamed(others, name)) throw conflict(`there is already a cache named ${name}`);
  if (others.length >= MAX_MANAGED_CACHES)
    throw conflict(`at most ${MAX_MANAGED_CACHES} caches can be made at run time`);
  return [...others, entry];
}

function opened(name: string, found: CacheConfig | NarthexError | undefined): CacheConfig {
  if (found instanceof NarthexError) throw found;
  if (!found) throw noSuchCache(name);
  return found;
}

function noSuchCache(name: string): NarthexError {
  return notFound(`there is no cache named ${quote(name)}`);
}
