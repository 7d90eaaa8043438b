import { encodeName } from "../http/queries/subpath.ts";
import { hashPart, type StorePath } from "../nix/store-path.ts";
import type { Cache } from "../store/cache.ts";
import type { Subpath } from "../store/queries/files.ts";
import { OUTCOME_PARAMETER } from "./outcomes.ts";

// No cache can be named "-", so pages beneath it never collide with Nix's protocol.

export const SIGN_IN = "/-/sign-in";
export const SIGN_OUT = "/-/sign-out";
export const CACHES = "/-/caches";
export const TOKENS = "/-/tokens";
export const AUDIT = "/-/audit";
export const COLLECTION = "/-/collection";

type CachePage =
  | "paths"
  | "paths/restore"
  | "overview"
  | "dismiss"
  | "pins"
  | `pins/${string}`
  | "audit"
  | "settings"
  | "keys"
  | "keys/finish"
  | "destroy"
  | "restore";

/** Empty for `main`, which is at the root. */
export function basePath({ name }: { name: string }): string {
  return name === "main" ? "" : `/${name}`;
}

export function homeLink(cache: { name: string }): string {
  return `${basePath(cache)}/`;
}

export function cacheLink({ name }: { name: string }, page: CachePage): string {
  return `/-/${name}/${page}`;
}

export function pathLink(cache: { name: string }, path: StorePath, rest = ""): string {
  return `${cacheLink(cache, "paths")}/${hashPart(path)}${rest}`;
}

/** For a path that the cache may not hold. With the whole name, its page can say where it is. */
export function mentionLink(cache: { name: string }, path: StorePath): string {
  return `${cacheLink(cache, "paths")}/${encodeURIComponent(path)}`;
}

export function apiLink({ name }: Cache, path: StorePath, rest = ""): string {
  return `/api/v1/caches/${name}/paths/${hashPart(path)}${rest}`;
}

/** The `rest` of a link to a file. */
export function fileSuffix(subpath: Subpath): string {
  return ["/files", ...subpath.map(encodeName)].join("/");
}

/** At the root, because a browser offers a password only beneath where it was asked for. */
export function passwordLink(cacheName: string): string {
  return `/?sign-in=${encodeURIComponent(cacheName)}`;
}

export function signInLink(address: string): string {
  return address.startsWith(SIGN_IN)
    ? address
    : `${SIGN_IN}?${new URLSearchParams({ to: address })}`;
}

/** A page's URL on this site, without what concerns only this one look at it. */
export function addressOf({ pathname, search }: URL): string {
  const query = new URLSearchParams(search);
  query.delete(OUTCOME_PARAMETER);
  query.delete("sign-in");
  // To a browser, two slashes would begin another host's name.
  return pathname.replace(/^\/+/, "/") + (query.size > 0 ? `?${query}` : "");
}

/** Where to go on to. Anything that is not on this site gives the front page. */
export function ownAddress(wanted: string | null, own: URL): string {
  const url = URL.parse(wanted ?? "/", own.origin);
  return url?.origin === own.origin && url.protocol === own.protocol ? addressOf(url) : "/";
}
