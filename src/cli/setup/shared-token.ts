import { cacheUrl } from "../../client/address.ts";
import type { Whoami } from "../../client/index.ts";
import type { Context, Target } from "../context.ts";
import { readLogins } from "../logins.ts";
import { urlsInUse } from "./uses.ts";

/** The other caches that the host's password in netrc opens further than its replacement would. */
export async function cachesLosingAccess(
  context: Context,
  target: Target,
  password: string,
  replacement: Whoami,
): Promise<string[]> {
  try {
    // Nix sends this password to the same server with every request.
    const { caches } = await context.client({ ...target, token: password }).tokens.whoami();
    return Object.entries(caches)
      .filter(([name]) => name !== target.cache)
      .filter(([name, had]) => had.some((action) => !replacement.caches[name]?.includes(action)))
      .map(([name]) => cacheUrl(target.url, name));
  } catch {
    // It is stale, or else for a server on another port: netrc knows no ports.
    const { hostname } = new URL(target.url);
    const logins = Object.keys(readLogins().tokens).map((origin) => new URL(origin));
    const neighbours = [...(await urlsInUse()), ...logins]
      .filter((url) => url.hostname === hostname && url.origin !== target.url)
      .map(({ origin }) => origin);
    return [...new Set(neighbours)];
  }
}
