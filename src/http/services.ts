import type { Caller } from "../auth/caller.ts";
import type { TokenRegistry } from "../auth/token-registry.ts";
import type { CacheConfig, Config } from "../config/config.ts";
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
  readonly store: Store;
  readonly format: BucketFormat;
  readonly send: Send;
  readonly caller: Caller;
  readonly tokens: TokenRegistry;
  readonly edge: EdgeCache;
  /** Lets work go on after the response. Its failure is logged, and is nobody's error. */
  inBackground(work: Promise<unknown>): void;
}

/** A cache that the configuration names. */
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

export function configuredCaches(services: Services): ConfiguredCache[] {
  return services.config.caches.map((settings) => new ConfiguredCache(services, settings));
}

export async function readableCaches(services: Services): Promise<ConfiguredCache[]> {
  const readable: ConfiguredCache[] = [];
  for (const cache of configuredCaches(services)) {
    if (await services.caller.may("read", cache.settings)) readable.push(cache);
  }
  return readable;
}
