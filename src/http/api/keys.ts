import type { z } from "zod";
import { beginRotation, finishRotation, reseal } from "../../config/rotation.ts";
import { KeyChangeQuery, ResealedSchema, RotationSchema } from "../../contract/caches.ts";
import { CacheSchema } from "../../contract/status.ts";
import { conflict } from "../../errors.ts";
import type { Call, Route } from "../route.ts";
import { route } from "../route.ts";
import { describeCache } from "./caches.ts";

/** The cache's name, unless its key is another than the caller saw. */
async function checkedName({
  caches,
  param,
  query,
}: Call<"manage", z.infer<typeof KeyChangeQuery>>): Promise<string> {
  const name = param("cache");
  if (!query.ifKey || query.ifKey === describeCache(await caches.findCurrent(name)).publicKey)
    return name;
  throw conflict(`the cache ${name} has since got another key, so nothing was changed`);
}

export const KEY_ROUTES: readonly Route[] = [
  route({
    method: "POST",
    path: "/api/v1/caches/:cache/keys",
    access: "manage",
    summary: "Begin to sign with a new key, beside the present one",
    query: KeyChangeQuery,
    body: RotationSchema,
    result: CacheSchema,
    handle: async (call) =>
      describeCache(await beginRotation(call.caches, await checkedName(call), call.body.secretKey)),
  }),
  route({
    method: "DELETE",
    path: "/api/v1/caches/:cache/keys/outgoing",
    access: "manage",
    summary: "Stop signing with the older of the two keys",
    result: CacheSchema,
    query: KeyChangeQuery,
    handle: async (call) =>
      describeCache(await finishRotation(call.caches, await checkedName(call))),
  }),
  route({
    method: "POST",
    path: "/api/v1/keys/reseal",
    access: "admin",
    summary: "Seal every cache's keys with the new master key, so that the old one can go",
    result: ResealedSchema,
    handle: ({ caches }) => reseal(caches),
  }),
];
