import type { z } from "zod";
import type { CachePolicy } from "../../auth/caller.ts";
import { KiB } from "../../codec/bytes.ts";
import { mapConcurrently } from "../../codec/concurrency.ts";
import type { CacheConfig } from "../../config/cache.ts";
import { doubtsAboutRetention } from "../../config/doubts.ts";
import { credentialedUpstreams } from "../../config/managed.ts";
import type { WrittenTable } from "../../contract/caches.ts";
import {
  CacheChangeSchema,
  type CacheDetail,
  CacheDetailSchema,
  CacheRestorationSchema,
  DestructionQuery,
  NewCacheSchema,
} from "../../contract/caches.ts";
import { timestamp } from "../../contract/fields.ts";
import { RESTORABLE_HEADER } from "../../contract/headers.ts";
import { CacheSchema, CachesSchema } from "../../contract/status.ts";
import type { CacheId } from "../../contract/values.ts";
import { NarthexError } from "../../errors.ts";
import { MAIN } from "../../store/composition/composition.ts";
import { isManaged, nameIn } from "../../store/documents/cache-ids.ts";
import { doubtAboutUpstream } from "../../store/upstream/upstreams.ts";
import type { Call } from "../route.ts";
import { type Route, route } from "../route.ts";
import { readableCaches } from "../services.ts";
import { restorableUntil } from "./retention.ts";

export function describeCache(cache: CacheConfig): z.infer<typeof CacheSchema> {
  const { id, name, isPrivate, signingKey, outgoingKey, storeDir, priority, compression, limits } =
    cache;
  const publicKey = signingKey?.publicKey.toString() ?? null;
  return {
    name,
    private: isPrivate,
    publicKey,
    outgoingPublicKey: outgoingKey?.publicKey.toString(),
    storeDir,
    priority,
    compression,
    managed: isManaged(id),
    limits,
  };
}

export function detailOf(cache: CacheConfig): CacheDetail {
  const { id, createdAt, written, retention = {}, warnings = [] } = cache;
  return {
    ...describeCache(cache),
    id,
    createdAt: timestamp(createdAt),
    settings: written,
    warnings: [...warnings, ...doubtsAboutRetention(retention)],
  };
}

/** With the warnings that only asking its upstreams can give. */
export async function checkedDetailOf(
  call: Pick<Call, "send" | "url">,
  cache: CacheConfig,
): Promise<CacheDetail> {
  const detail = detailOf(cache);
  return {
    ...detail,
    warnings: [...detail.warnings, ...(await doubtsAboutUpstreams(call, cache))],
  };
}

export async function doubtsAboutUpstreams(
  { send, url }: Pick<Call, "send" | "url">,
  cache: CacheConfig,
): Promise<string[]> {
  const ownUrls = [`/${cache.name}/`, ...(cache.name === MAIN ? ["/"] : [])].map(
    (path) => url.origin + path,
  );
  const doubts = await mapConcurrently(cache.upstreams ?? [], async (upstream) => {
    const doubt = await doubtAboutUpstream(cache, upstream, { send, ownUrls });
    return doubt ? `the upstream ${upstream.url}: ${doubt}` : [];
  });
  return doubts.flat();
}

/** A cache's own admin must not reach beyond it, nor lift what the server's admin has imposed. */
async function configure(
  call: Call<"manage", unknown, z.infer<typeof CacheChangeSchema>>,
): Promise<CacheConfig> {
  const { caller, caches, param } = call;
  const { if: seen, ...body } = call.body;
  if (await caller.may("admin")) return caches.configure(param("cache"), body, { seen });
  const { parentId } = await caches.findCurrent(param("cache"));
  const parent = typeof body.inherit === "string" ? await caches.find(body.inherit) : undefined;
  // It passes the parent's paths on to others, and outlasts this token.
  if (parent && parent.id !== parentId)
    await caller.require(parent.isPrivate ? "admin" : "read", parent);
  const check = (before: WrittenTable, after: WrittenTable): void => {
    const known = credentialedUpstreams(before);
    const addsSecret = credentialedUpstreams(after).some((each) => !known.includes(each));
    if (addsSecret || before.quota !== after.quota) {
      const change = addsSecret
        ? "giving an upstream one of the server's secrets"
        : "changing the quota";
      throw new NarthexError("forbidden", `${change} needs the permission admin`);
    }
  };
  return caches.configure(param("cache"), body, { seen, check });
}

/** For asking who is the admin of a cache that has been destroyed. */
export function destroyedPolicy(id: CacheId): CachePolicy {
  return { id, name: nameIn(id), isPrivate: true, requiresCertificate: false };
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
    async handle(call) {
      const { name, settings, secretKey } = call.body;
      return checkedDetailOf(call, await call.caches.create(name, settings, secretKey));
    },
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
    access: "manage",
    summary: `Destroy a cache that was made at run time. The header ${RESTORABLE_HEADER} says how long it can be restored`,
    query: DestructionQuery,
    async handle({ caches, param, store, query }) {
      await caches.destroy(param("cache"), query.ifId);
      const headers = { [RESTORABLE_HEADER]: restorableUntil(store) };
      return new Response(null, { status: 204, headers });
    },
  }),
  route({
    method: "POST",
    path: "/api/v1/caches/:cache/restore",
    access: "some-admin",
    summary: "Bring back a destroyed cache, with its paths, its key, its pins and its tokens",
    body: CacheRestorationSchema,
    result: CacheDetailSchema,
    async handle({ caches, caller, param, body }) {
      const entry = await caches.findDestroyed(param("cache"), body.id);
      await caller.require("admin", destroyedPolicy(entry.id));
      return detailOf(await caches.restore(entry));
    },
  }),
  route({
    method: "GET",
    path: "/api/v1/caches/:cache/settings",
    access: "manage",
    summary: "A cache's settings, as they were written",
    result: CacheDetailSchema,
    handle: async (call) =>
      checkedDetailOf(call, await call.caches.findCurrent(call.param("cache"))),
  }),
  route({
    method: "PATCH",
    path: "/api/v1/caches/:cache/settings",
    access: "manage",
    summary: "Change a cache that was made at run time, everywhere within a minute",
    body: CacheChangeSchema,
    // The largest settings, as they were and as they are to be.
    maxBodyBytes: 32 * KiB,
    result: CacheDetailSchema,
    handle: async (call) => checkedDetailOf(call, await configure(call)),
  }),
];
