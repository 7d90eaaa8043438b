import type { Identity } from "../auth/identity.ts";
import { hasCode } from "../errors.ts";
import { managedAmong, ownCaches, readableCaches, type Services } from "../http/services.ts";
import type { Cache } from "../store/cache.ts";

/** Who is looking at a page. */
export interface Visitor {
  readonly identities: readonly Identity[];
  readonly hasSession: boolean;
  /** Why the browser's session no longer counts. */
  readonly lapse: string | undefined;
  /** Why the password that it sends does not count. */
  readonly badPassword: string | undefined;
  readonly isAdmin: boolean;
  /** Of the server, or of any cache. */
  readonly isSomeAdmin: boolean;
  readonly readable: readonly Cache[];
  /** The names of those that they have a permission on, and of those that they are an admin of. */
  readonly own: readonly string[];
  readonly managed: readonly string[];
  readonly now: number;
}

export async function visitorOf(services: Services): Promise<Visitor> {
  const { caller, store } = services;
  let identities: Identity[] = [];
  let badPassword: string | undefined;
  try {
    identities = await caller.identities();
  } catch (error) {
    if (!hasCode(error, "unauthenticated", "forbidden")) throw error;
    badPassword = error.message;
  }
  return {
    identities,
    hasSession: await caller.hasSession(),
    lapse: await caller.sessionLapse(),
    badPassword,
    isAdmin: await caller.may("admin"),
    isSomeAdmin: identities.some(({ permissions }) =>
      permissions.some((each) => each.startsWith("admin")),
    ),
    own: identities.length > 0 ? (await ownCaches(services)).map(({ name }) => name) : [],
    managed:
      identities.length > 0
        ? (await managedAmong(services, await services.caches.all())).map(({ name }) => name)
        : [],
    readable: await readableCaches(services),
    now: store.clock.now(),
  };
}
