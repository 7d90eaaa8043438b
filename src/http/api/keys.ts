import { beginRotation, finishRotation, reseal } from "../../config/rotation.ts";
import { ResealedSchema, RotationSchema } from "../../contract/caches.ts";
import { CacheSchema } from "../../contract/status.ts";
import type { Route } from "../route.ts";
import { route } from "../route.ts";
import { describeCache } from "./caches.ts";

export const KEY_ROUTES: readonly Route[] = [
  route({
    method: "POST",
    path: "/api/v1/caches/:cache/keys",
    access: "manage",
    summary: "Begin to sign with a new key, beside the present one",
    body: RotationSchema,
    result: CacheSchema,
    handle: async ({ caches, param, body }) =>
      describeCache(await beginRotation(caches, param("cache"), body.secretKey)),
  }),
  route({
    method: "DELETE",
    path: "/api/v1/caches/:cache/keys/outgoing",
    access: "manage",
    summary: "Stop signing with the older of the two keys",
    result: CacheSchema,
    handle: async ({ caches, param }) =>
      describeCache(await finishRotation(caches, param("cache"))),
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
