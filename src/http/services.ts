import type { Caller } from "../auth/caller.ts";
import type { OidcRegistry } from "../auth/oidc-registry.ts";
import type { TokenRegistry } from "../auth/token-registry.ts";
import { mapConcurrently } from "../codec/concurrency.ts";
import type { CacheConfig } from "../config/cache.ts";
import type { Config } from "../config/config.ts";
import type { CacheDirectory } from "../config/directory.ts";
import { Cache } from "../store/cache.ts";
import { type ComposedServices, MAIN } from "../store/composition/composition.ts";
import type { BucketFormat } from "../store/format.ts";
import type { PathInfoService } from "../store/services/path-infos.ts";
import type { Store } from "../store/store.ts";
import type { Send } from "../store/upstream/outbound.ts";
import type { EdgeCache } from "./edge-cache.ts";

/** All that a route can use. Made afresh for each request. */
export interface Services extends ComposedServices {
  readonly config: Config;
  readonly caches: CacheDirectory;
  readonly store: Store;
  readonly format: BucketFormat;
  readonly send: Send;
  readonly caller: Caller;
  readonly tokens: TokenRegistry;
  readonly oidcRules: OidcRegistry;
  readonly edge: EdgeCache;
  /** Lets work go on after the response. Its failure is logged, and is nobody's error. */
  inBackground(work: Promise<unknown>): void;
}

/** A cache with its settings, from the configuration or from the bucket. */
export class ConfiguredCache extends Cache {
  declare readonly settings: CacheConfig;
  readonly #caller: Caller;

  constructor({ store, caller }: Services, settings: CacheConfig) {
    super(store, settings);
    this.#caller = caller;
  }

  override async isForStranger(): Promise<boolean> {
    return !(await this.#caller.isKnown());
  }
}

/** The service to ask about what a cache lacks. Only `main` can have one. */
export function composedPathInfos(
  { pathInfos }: Services,
  cache: Cache,
): PathInfoService | undefined {
  return cache.name === MAIN ? pathInfos : undefined;
}

export async function allCaches(services: Services): Promise<ConfiguredCache[]> {
  return (await services.caches.all()).map((settings) => new ConfiguredCache(services, settings));
}

/** Those that the caller may read, and does not merely visit. */
export async function ownCaches(services: Services): Promise<ConfiguredCache[]> {
  const all = await readableCaches(services);
  const isMember = await mapConcurrently(all, ({ settings }) => services.caller.isMember(settings));
  return all.filter((_, index) => isMember[index]);
}

export async function readableCaches(services: Services): Promise<ConfiguredCache[]> {
  const all = await allCaches(services);
  const mayRead = await mapConcurrently(all, ({ settings }) =>
    services.caller.may("read", settings),
  );
  return all.filter((_, index) => mayRead[index]);
}

/** Those that the caller is an admin of. */
export async function managedAmong(
  { caller }: Services,
  caches: readonly CacheConfig[],
): Promise<CacheConfig[]> {
  if (await caller.may("admin")) return [...caches];
  const mayManage = await mapConcurrently(caches, (cache) => caller.may("admin", cache));
  return caches.filter((_, index) => mayManage[index]);
}
