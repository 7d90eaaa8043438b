import type { z } from "zod";
import type { CacheConfig } from "../../config/cache.ts";
import { doubtsAboutRetention } from "../../config/doubts.ts";
import {
  CacheChangeSchema,
  type CacheDetail,
  CacheDetailSchema,
  NewCacheSchema,
} from "../../contract/caches.ts";
import { timestamp } from "../../contract/fields.ts";
import { CacheSchema, CachesSchema } from "../../contract/status.ts";
import { isManaged } from "../../store/documents/cache-ids.ts";
import { type Route, route } from "../route.ts";
import { readableCaches } from "../services.ts";

export function describeCache(cache: CacheConfig): z.infer<typeof CacheSchema> {
  const { id, name, isPrivate, signingKey, storeDir, priority, compression } = cache;
  const publicKey = signingKey?.publicKey.toString() ?? null;
  return {
    name,
    private: isPrivate,
    publicKey,
    storeDir,
    priority,
    compression,
    managed: isManaged(id),
  };
}

export function detailOf(cache: CacheConfig): CacheDetail {
  const { createdAt, written, retention = {}, warnings = [] } = cache;
  return {
    ...describeCache(cache),
    createdAt: timestamp(createdAt),
    settings: written,
    warnings: [...warnings, ...doubtsAboutRetention(retention)],
  };
}

export const CACHE_ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: "/api/v1/caches",
    access: "anyone",
    summary: "The caches that the caller may read",
    result: CachesSchema,
    handle: async (call) => ({
      layout: call.config.layout.name,
      caches: (await readableCaches(call)).map(({ settings }) => describeCache(settings)),
    }),
  }),
  route({
    method: "POST",
    path: "/api/v1/caches",
    access: "admin",
    summary: "Make a cache, with a signing key of its own",
    body: NewCacheSchema,
    result: CacheDetailSchema,
    status: 201,
    handle: async ({ caches, body }) => detailOf(await caches.create(body.name, body.settings)),
  }),
  route({
    method: "GET",
    path: "/api/v1/caches/:cache",
    access: "read",
    summary: "One cache's key and settings",
    result: CacheSchema,
    handle: async ({ cache }) => describeCache(cache.settings),
  }),
  route({
    method: "DELETE",
    path: "/api/v1/caches/:cache",
    access: "admin",
    summary:
      "Destroy a cache that was made at run time. Its content goes with the next collections",
    async handle({ caches, param }) {
      await caches.destroy(param("cache"));
      return new Response(null, { status: 204 });
    },
  }),
  route({
    method: "GET",
    path: "/api/v1/caches/:cache/settings",
    access: "admin",
    summary: "A cache's settings, as they were written",
    result: CacheDetailSchema,
    handle: async ({ caches, param }) => detailOf(await caches.findCurrent(param("cache"))),
  }),
  route({
    method: "PATCH",
    path: "/api/v1/caches/:cache/settings",
    access: "admin",
    summary: "Change a cache that was made at run time, everywhere within a minute",
    body: CacheChangeSchema,
    result: CacheDetailSchema,
    handle: async ({ caches, param, body }) =>
      detailOf(await caches.configure(param("cache"), body)),
  }),
];
