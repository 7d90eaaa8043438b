import { MiB } from "../../codec/bytes.ts";
import { PageQuery, timestamp } from "../../contract/fields.ts";
import { REPORTED_STATES } from "../../contract/path-states.ts";
import {
  ChangedPathsSchema,
  DeletedSchema,
  DeleteQuery,
  DeletionOrderSchema,
  DeletionSchema,
  NamedPathsSchema,
  ReportListSchema,
  RestorationSchema,
  RestoredSchema,
} from "../../contract/retention.ts";
import { invalid, notFound } from "../../errors.ts";
import { parseRealisationKey } from "../../nix/realisation.ts";
import type { PathHash } from "../../nix/store-path.ts";
import { absolutePath, hashPart, parsePathHash, type StorePath } from "../../nix/store-path.ts";
import { audit } from "../../store/audit/log.ts";
import type { Cache } from "../../store/cache.ts";
import { absoluteIn } from "../../store/cache.ts";
import { restorePaths } from "../../store/ingest/restore.ts";
import { realisationsOf } from "../../store/paths/attachments.ts";
import { dismissRejections, reportsOf } from "../../store/paths/reports.ts";
import { unbanPaths } from "../../store/retention/bans.ts";
import { deletePath, deletePaths } from "../../store/retention/delete-on-request.ts";
import type { Store } from "../../store/store.ts";
import { takePage } from "../paging.ts";

import { type Route, route } from "../route.ts";

/** A scheduled collection leaves what was deleted for so long. */
export function restorableUntil({ clock, settings }: Store): string {
  return timestamp(clock.now() + settings.grace);
}

export const RETENTION_ROUTES: readonly Route[] = [
  route({
    method: "DELETE",
    path: "/api/v1/caches/:cache/paths/:hash",
    access: "delete",
    // The answer, and a refusal too, names paths.
    alsoNeeds: "read",
    summary: "Delete a path, and with ?referrers all that depend on it",
    query: DeleteQuery,
    result: DeletedSchema,
    async handle({ cache, param, query }) {
      const deleted = await deletePath(cache, parsePathHash(param("hash")), query);
      return { deleted: deleted.map(absoluteIn(cache)) };
    },
  }),
  route({
    method: "POST",
    path: "/api/v1/caches/:cache/deletions",
    access: "delete",
    alsoNeeds: "read",
    summary: "Delete several paths, or none if any is refused. The answer has referrers first",
    body: DeletionOrderSchema,
    maxBodyBytes: 4 * MiB,
    result: DeletionSchema,
    async handle({ cache, caller, body, store }) {
      if (body.despiteHeirs) await caller.require("admin", cache.settings);
      const named = new Set(body.paths.map(hashPart));
      if (body.ban?.some((hash) => !named.has(hash)))
        throw invalid("ban lists a path that is not among paths");
      const until = restorableUntil(store);
      const { deleted, final } = await deletePaths(cache, body.paths, body);
      return {
        deleted: deleted.map(absoluteIn(cache)),
        restorableUntil: body.dryRun ? undefined : until,
        final: final.length > 0 ? final.map(absoluteIn(cache)) : undefined,
      };
    },
  }),
  route({
    method: "GET",
    path: "/api/v1/caches/:cache/reports/:state",
    access: "read",
    summary: "The rejected, unchunked or damaged paths, with reasons",
    query: PageQuery,
    result: ReportListSchema,
    async handle({ cache, param, query }) {
      const state = REPORTED_STATES.find((each) => each === param("state"));
      if (!state) throw notFound(`the reports are ${REPORTED_STATES.join(", ")}`);
      const { items, next } = await takePage(
        reportsOf(cache, state).scan(query),
        query.limit,
        ({ name }) => name,
      );
      const reports = items.map(({ value: { path, reason, since } }) => ({
        path: absolutePath(path, cache.settings.storeDir),
        reason,
        since: timestamp(since),
      }));
      return { reports, next };
    },
  }),
  route({
    method: "POST",
    path: "/api/v1/caches/:cache/restorations",
    access: "delete",
    alsoNeeds: "read",
    summary: "Bring back removed paths, with the removed paths that they refer to",
    body: RestorationSchema,
    maxBodyBytes: 4 * MiB,
    result: RestoredSchema,
    handle: async ({ cache, body }) => ({
      restored: (await restorePaths(cache, body.paths, body)).map(absoluteIn(cache)),
    }),
  }),
  changingPaths("unbans", "Let paths be pushed with any NAR again", unbanPaths),
  changingPaths("dismissals", "Stop reporting rejected paths", dismissRejections),
  route({
    method: "DELETE",
    path: "/api/v1/caches/:cache/realisations/:key{.+}",
    access: "delete",
    summary: "Delete a realisation, by its key as the audit has it",
    async handle({ cache, param, store }) {
      const key = parseRealisationKey(param("key"));
      if (!(await realisationsOf(cache).readToHeal(key))) throw notFound("no such realisation");
      await realisationsOf(cache).delete([key]);
      await audit(store, { action: "realisation delete", cache: cache.id, subject: key });
      return new Response(null, { status: 204 });
    },
  }),
];

function changingPaths(
  name: string,
  summary: string,
  change: (cache: Cache, hashes: readonly PathHash[]) => Promise<StorePath[]>,
): Route {
  return route({
    method: "POST",
    path: `/api/v1/caches/:cache/${name}`,
    access: "delete",
    alsoNeeds: "read",
    summary,
    body: NamedPathsSchema,
    maxBodyBytes: MiB,
    result: ChangedPathsSchema,
    handle: async ({ cache, body }) => ({
      paths: (await change(cache, [...new Set(body.paths.map(hashPart))])).map(absoluteIn(cache)),
    }),
  });
}
