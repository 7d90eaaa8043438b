import type { z } from "zod";
import { OffsetQuery, timestamp } from "../../contract/fields.ts";
import {
  DifferenceListSchema,
  describeNode,
  PathListSchema,
  PathSchema,
  type PathSummarySchema,
  SearchQuery,
} from "../../contract/queries.ts";
import { notFound } from "../../errors.ts";
import { formatContentAddress } from "../../nix/content-address.ts";
import { NAR_MEDIA_TYPE } from "../../nix/nar/events.ts";
import { parsePathHash } from "../../nix/store-path.ts";
import type { Cache } from "../../store/cache.ts";
import { absoluteIn } from "../../store/cache.ts";
import { readPathNar, readPathTree } from "../../store/content/path-content.ts";
import type { PathRecord } from "../../store/documents/record.ts";
import { hasLog, readLog } from "../../store/paths/attachments.ts";
import { type PathSummary, summarise } from "../../store/paths/catalog.ts";
import { narInfoOf } from "../../store/paths/lookup.ts";
import { costOf, type PathCost } from "../../store/queries/cost.ts";
import { diffTrees, kindOf } from "../../store/queries/diff.ts";
import { subpathText } from "../../store/queries/files.ts";
import { glanceAtTree, logNameOf, requirePath } from "../../store/queries/path.ts";
import { listPaths } from "../../store/queries/sorted.ts";
import { readStats } from "../../store/status/sizes.ts";
import { visibleHistory } from "../api/status.ts";
import { sendDownload } from "../download.ts";
import { pageAt } from "../paging.ts";
import { type Call, type Route, route } from "../route.ts";

export const PATH_ROUTE = "/api/v1/caches/:cache/paths/:hash";

/** Whatever a browser makes of stored content, it gets no script, no origin and no requests. */
export const UNTRUSTED_HEADERS = {
  "Content-Security-Policy": "sandbox; default-src 'none'",
  "Cross-Origin-Resource-Policy": "same-origin",
} as const;

export function requestedPath(
  call: Pick<Call<"read">, "cache" | "param">,
  param = "hash",
): Promise<PathRecord> {
  return requirePath(call.cache, parsePathHash(call.param(param)));
}

export type VisibleCost = Omit<PathCost, "unsharedSize"> & { readonly sharedSize: number | null };

/** Packs are shared by all caches, so what a path borrows would tell what a private one holds. */
export async function visibleCost(
  call: Call<"read">,
  record: PathRecord,
): Promise<VisibleCost | undefined> {
  const [cost, stats] = await Promise.all([costOf(call.cache, record), readStats(call.store)]);
  if (!cost) return undefined;
  const { unsharedSize, ownSize, ...rest } = cost;
  if (!(await visibleHistory(call, stats)))
    return { ...rest, ownSize: unsharedSize, sharedSize: null };
  return { ...rest, ownSize, sharedSize: Math.max(summarise(record, "").storedSize - ownSize, 0) };
}

function describeSummary(cache: Cache, summary: PathSummary): z.infer<typeof PathSummarySchema> {
  const { hash, state, narHash, narSize, storedSize } = summary;
  const path = absoluteIn(cache)(summary.path);
  return { path, hash, state, narHash, narSize, storedSize, pushedAt: timestamp(summary.pushedAt) };
}

async function describePath(call: Call<"read">): Promise<z.infer<typeof PathSchema>> {
  const { cache } = call;
  const record = await requestedPath(call);
  const { status } = record;
  const info = narInfoOf(cache, record);
  const root =
    status.state === "ingested" ? status.root : (await glanceAtTree(cache, record))?.root;
  const absolute = absoluteIn(cache);
  const cost = await visibleCost(call, record);
  const leansOn = cost?.twin ?? cost?.base;
  return {
    ...describeSummary(cache, summarise(record, "")),
    references: info.references.map(absolute),
    deriver: info.deriver ? absolute(info.deriver) : null,
    signatures: [...info.signatures],
    ca: info.ca ? formatContentAddress(info.ca) : null,
    system: info.system ?? null,
    url: info.url,
    compression: info.compression,
    form: cost?.form ?? null,
    ownSize: cost?.ownSize ?? null,
    sharedSize: cost?.sharedSize ?? null,
    leansOn: leansOn ? absolute(leansOn) : null,
    root: root ? describeNode(root) : null,
  };
}

export const PATH_ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: "/api/v1/caches/:cache/paths",
    access: "read",
    summary: "List or search the cache's paths. A short page need not be the last",
    query: SearchQuery,
    result: PathListSchema,
    async handle({ cache, query }) {
      const { found, next, scope } = await listPaths(cache, { ...query, text: query.q });
      return { paths: found.map((summary) => describeSummary(cache, summary)), next, scope };
    },
  }),
  route({
    method: "GET",
    path: PATH_ROUTE,
    access: "read",
    summary: "One path, by its hash part",
    result: PathSchema,
    handle: describePath,
  }),
  route({
    method: "GET",
    path: `${PATH_ROUTE}/diff/:other`,
    access: "read",
    summary: "The files that differ between this path and another",
    query: OffsetQuery,
    result: DifferenceListSchema,
    async handle(call) {
      const before = await readPathTree(call.cache, await requestedPath(call));
      const after = await readPathTree(call.cache, await requestedPath(call, "other"));
      const { items, next } = pageAt(diffTrees(before, after), call.query);
      const differences = items.map((each) => ({
        subpath: subpathText(each.subpath),
        change: kindOf(each),
        before: each.before ? describeNode(each.before) : null,
        after: each.after ? describeNode(each.after) : null,
      }));
      return { differences, next };
    },
  }),
  route({
    method: "GET",
    path: `${PATH_ROUTE}/log`,
    access: "read",
    summary: "The build log of a derivation, or of a path's deriver",
    produces: "text/plain",
    async handle(call) {
      const record = await requestedPath(call);
      const name = logNameOf(record);
      if (!name || !(await hasLog(call.cache, name))) {
        throw notFound(`there is no log of ${record.info.path}`);
      }
      return sendDownload(call.request, {
        contentType: "text/plain; charset=utf-8",
        headers: UNTRUSTED_HEADERS,
        read: () => readLog(call.cache, name),
      });
    },
  }),
  route({
    method: "GET",
    path: `${PATH_ROUTE}/nar`,
    access: "read",
    summary: "A path's NAR, uncompressed",
    produces: NAR_MEDIA_TYPE,
    async handle(call) {
      const record = await requestedPath(call);
      const { path, narSize } = record.info;
      return sendDownload(call.request, {
        contentType: NAR_MEDIA_TYPE,
        size: narSize,
        etag: `"${summarise(record, "").narHash}"`,
        headers: { "Content-Disposition": `attachment; filename="${path}.nar"` },
        read: (range) => readPathNar(call.cache, record, range),
      });
    },
  }),
];
