import type { z } from "zod";
import type { CacheDetail, ResealedSchema } from "../contract/caches.ts";
import { RESTORABLE_HEADER } from "../contract/headers.ts";
import { hasCode, NarthexError } from "../errors.ts";
import type { CacheDescription } from "./server.ts";
import { ServerMethods } from "./server.ts";
import { apiPath, MethodGroup } from "./transport.ts";

export type { CacheDetail };

/** A `[caches.<name>]` table of the configuration. */
export type CacheSettings = CacheDetail["settings"];

/** A JSON merge patch of the settings: `null` removes a key, and a list replaces the whole list. */
export type CacheChange = { readonly [key: string]: unknown };

/** Caches that are made at run time. Every method needs `admin`, on the server or on that cache, and `server.caches` lists them. */
export class CacheMethods extends MethodGroup {
  /** `secretKey` is for a cache that is moved in, and keeps its key. */
  create(name: string, settings: CacheSettings = {}, secretKey?: string): Promise<CacheDetail> {
    const json = { name, settings, secretKey };
    return this.#explained(this.http.json("POST", apiPath("caches"), { json }));
  }

  /** This also describes a cache from the configuration. */
  get(name: string): Promise<CacheDetail> {
    return this.#explained(this.http.json("GET", apiPath("caches", name, "settings")));
  }

  /** With `seen`, as `get` gave it, this refuses another cache, or to overwrite a later change. */
  configure(name: string, change: CacheChange, seen?: CacheDetail): Promise<CacheDetail> {
    const path = apiPath("caches", name, "settings");
    // An older server gives no id, and would take `if` for a setting.
    const json = seen?.id ? { ...change, if: { id: seen.id, settings: seen.settings } } : change;
    return this.#explained(this.http.json("PATCH", path, { json }));
  }

  /** With `ifId` it refuses a later cache of that name. An older server does not say how long it can be restored. */
  async destroy(name: string, ifId?: string): Promise<{ restorableUntil: string | null }> {
    const response = await this.#explained(
      this.http.send("DELETE", apiPath("caches", name), { query: { ifId } }),
    );
    await response.body?.cancel();
    return { restorableUntil: response.headers.get(RESTORABLE_HEADER) };
  }

  /** The last one of that name, unless `id` says which. */
  restore(name: string, id?: string): Promise<CacheDetail> {
    return this.http.json("POST", apiPath("caches", name, "restore"), { json: { id } });
  }

  /** The cache then signs with a new key, and with the one that it had. */
  beginRotation(name: string, secretKey?: string): Promise<CacheDescription> {
    return this.http.json("POST", apiPath("caches", name, "keys"), { json: { secretKey } });
  }

  finishRotation(name: string): Promise<CacheDescription> {
    return this.http.json("DELETE", apiPath("caches", name, "keys", "outgoing"));
  }

  /** Frees every cache's keys from the outgoing master key. */
  reseal(): Promise<z.infer<typeof ResealedSchema>> {
    return this.http.json("POST", apiPath("keys", "reseal"), { repeatable: true });
  }

  /** A server that lacks these routes answers as if it lacked the cache. */
  async #explained<Result>(call: Promise<Result>): Promise<Result> {
    try {
      return await call;
    } catch (cause) {
      if (!hasCode(cause, "not-found", "unsupported") || !(await this.#isTooOld())) throw cause;
      const message = `${this.http.origin} is too old to manage caches at run time; deploy a newer Narthex`;
      throw new NarthexError("unsupported", message, { cause });
    }
  }

  async #isTooOld(): Promise<boolean> {
    const { caches } = await new ServerMethods(this.http).caches();
    return caches.some((cache) => !("managed" in cache));
  }
}
