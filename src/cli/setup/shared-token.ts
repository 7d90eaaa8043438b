import { cacheUrl } from "../../client/address.ts";
import type { Whoami } from "../../client/index.ts";
import type { Context, Target } from "../context.ts";
import { readLogins } from "../logins.ts";
import { readUses, tokenDigest, urlsInUse } from "./uses.ts";

/** The other caches that the host's password in netrc opens further than its replacement would. */
export async function cachesLosingAccess(
  context: Context,
  target: Target,
  password: string,
  replacement: Whoami,
): Promise<string[]> {
  const { hostname } = new URL(target.url);
  // Every Narthex token is a JWT.
  if (!password.startsWith("eyJ")) return [`another service at ${hostname}`];
  const { tokens } = readLogins();
  // netrc knows no ports, so it may be another server's, and then this one must not see it.
  const neighbours = [...urlsInUse(), ...Object.keys(tokens).map((origin) => new URL(origin))]
    .filter((url) => url.hostname === hostname && url.origin !== target.url)
    .map(({ origin }) => origin);
  const isThisServers =
    tokens[target.url] === password ||
    readUses().some(
      ({ url, netrc }) =>
        new URL(url).origin === target.url && netrc?.token === tokenDigest(password),
    );
  if (neighbours.length > 0 && !isThisServers) return [...new Set(neighbours)];
  try {
    const { caches } = await context.client({ ...target, token: password }).tokens.whoami();
    return Object.entries(caches)
      .filter(([name]) => name !== target.cache)
      .filter(([name, had]) => had.some((action) => !replacement.caches[name]?.includes(action)))
      .map(([name]) => cacheUrl(target.url, name));
  } catch {
    // It is stale.
    return [];
  }
}
