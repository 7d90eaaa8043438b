import { MiB } from "../../codec/bytes.ts";
import {
  PromotedNarSchema,
  PromotedRealisationsSchema,
  PromotionSchema,
  RealisationsOrderSchema,
  SourceSchema,
} from "../../contract/promotion.ts";
import { CommittedSchema } from "../../contract/push.ts";
import { invalid } from "../../errors.ts";
import { parsePathHash } from "../../nix/store-path.ts";
import type { Cache } from "../../store/cache.ts";
import { absoluteIn } from "../../store/cache.ts";
import { promoteNar, promotePath, promoteRealisations } from "../../store/ingest/promote.ts";
import { requireCache } from "../access.ts";

import type { Call, Route } from "../route.ts";
import { asPushes, route } from "../route.ts";

async function sourceOf(call: Call<"write", unknown, { from: string }>): Promise<Cache> {
  const source = await requireCache(call, call.body.from);
  await call.caller.require("read", source.settings);
  if (source.id === call.cache.id) throw invalid("a path is promoted from one cache to another");
  return source;
}

/** Each also needs `read` on the cache that it copies from. */
export const PROMOTION_ROUTES: readonly Route[] = asPushes([
  route({
    method: "PUT",
    path: "/api/v1/caches/:cache/promotions/realisations",
    access: "write",
    summary: "Copy the realisations of some paths from another cache. Go on with `next` as `after`",
    body: RealisationsOrderSchema,
    maxBodyBytes: MiB,
    result: PromotedRealisationsSchema,
    async handle(call) {
      const { outputs, after } = call.body;
      return promoteRealisations(await sourceOf(call), call.cache, new Set(outputs), after);
    },
  }),
  route({
    method: "PUT",
    path: "/api/v1/caches/:cache/promotions/:hash/nar",
    access: "write",
    summary: "Copy a path's NAR and log from another cache, unless this one serves the path",
    body: SourceSchema,
    result: PromotedNarSchema,
    async handle(call) {
      const [source, hash] = [await sourceOf(call), parsePathHash(call.param("hash"))];
      return { file: await promoteNar(source, call.cache, hash) };
    },
  }),
  route({
    method: "PUT",
    path: "/api/v1/caches/:cache/promotions/:hash",
    access: "write",
    summary: "Publish a path whose NAR has been copied, under this cache's signature",
    body: PromotionSchema,
    result: CommittedSchema,
    async handle(call) {
      const { cache, body } = call;
      const { info } = await promotePath(
        await sourceOf(call),
        cache,
        parsePathHash(call.param("hash")),
        body.file,
      );
      return { path: absoluteIn(cache)(info.path) };
    },
  }),
]);
