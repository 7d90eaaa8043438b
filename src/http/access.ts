import type { Meanings } from "../auth/identity.ts";
import type { Permission } from "../contract/permissions.ts";
import {
  CACHE_ACTIONS,
  type CacheAction,
  type GlobalAction,
  matches,
  scopeOf,
} from "../contract/permissions.ts";
import type { Access } from "./route.ts";
import { ConfiguredCache, type Services } from "./services.ts";

/** What a route or a page asks of its caller. */
export interface Needs<A extends Access = Access> {
  readonly access: A;
  readonly alsoNeeds?: CacheAction | GlobalAction | undefined;
  readonly orElse?: "release" | undefined;
}

/** Throws unless the caller is allowed. Returns the cache if `access` is about one. */
export async function authorise(
  services: Services,
  { access, alsoNeeds, orElse }: Needs,
  cacheName: string,
): Promise<ConfiguredCache | undefined> {
  const other = orElse && (await requireCache(services, cacheName));
  const isAllowed = other && (await services.caller.may(orElse, other.settings));
  const cache = isAllowed ? other : await requireAccess(services, access, cacheName);
  if (alsoNeeds) await requireAccess(services, alsoNeeds, cacheName);
  return cache;
}

export async function requireCache(services: Services, name: string): Promise<ConfiguredCache> {
  return new ConfiguredCache(services, await services.caches.find(name));
}

async function requireAccess(
  services: Services,
  access: Access,
  cacheName: string,
): Promise<ConfiguredCache | undefined> {
  const { caller } = services;
  if (access === "anyone") return undefined;
  if (access === "oidc") {
    await caller.requireOidc();
    return undefined;
  }
  if (access === "manage") {
    await requireManager(services, cacheName);
    return undefined;
  }
  if (access === "some-admin") {
    await requireSomeAdmin(services);
    return undefined;
  }
  if (access === "member") {
    const cache = await requireCache(services, cacheName);
    if (!(await caller.isMember(cache.settings)))
      await caller.require("read", { ...cache.settings, isPrivate: true });
    return cache;
  }
  if (!isCacheAction(access)) {
    await caller.require(access);
    return undefined;
  }
  const cache = await requireCache(services, cacheName);
  await caller.require(access, cache.settings);
  return cache;
}

/** The server's admin needs no cache that can be opened, since they may be about to mend it. */
async function requireManager({ caller, caches }: Services, name: string): Promise<void> {
  if (await caller.may("admin")) return;
  const cache = await caches.find(name).catch(() => undefined);
  await (cache ? caller.require("admin", cache) : caller.require("admin"));
}

/** Whether the caller is the admin of every cache that these permissions reach, now or later. */
export async function mayGrant(
  { caller, caches }: Services,
  permissions: readonly Permission[],
  meant: Meanings = {},
): Promise<boolean> {
  if (await caller.may("admin")) return true;
  const own = (await caller.identities()).flatMap((identity) => identity.permissions);
  const patterns = own.filter((each) => each.startsWith("admin:") && each.includes("*"));
  const all = await caches.all();
  for (const scope of permissions.map(scopeOf)) {
    if (scope === undefined) return false;
    if (patterns.some((pattern) => matches(pattern, `admin:${scope}`))) continue;
    const cache = all.find(({ id, name }) => name === scope && id === (meant[name] ?? id));
    if (!cache || !(await caller.may("admin", cache))) return false;
  }
  return true;
}

/** Throws unless the caller is the admin of something. */
async function requireSomeAdmin({ caller }: Services): Promise<void> {
  const own = (await caller.identities()).flatMap((identity) => identity.permissions);
  if (!own.some((permission) => permission.startsWith("admin:"))) await caller.require("admin");
}

function isCacheAction(access: Access): access is CacheAction {
  return CACHE_ACTIONS.some((action) => action === access);
}
