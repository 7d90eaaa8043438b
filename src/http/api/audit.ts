import type { z } from "zod";
import type { Row } from "../../bucket/table.ts";
import { sumOf } from "../../codec/quantities.ts";
import type { AuditEntry, Author } from "../../contract/audit.ts";
import { AUTHORED, AuditPageSchema, AuditQuery, isAuthor } from "../../contract/audit.ts";
import { timestamp } from "../../contract/fields.ts";
import { isHeld } from "../../contract/path-states.ts";
import { notFound } from "../../errors.ts";
import { parsePathHash } from "../../nix/store-path.ts";
import { readAuditLog } from "../../store/audit/log.ts";
import type { Cache } from "../../store/cache.ts";
import { absoluteIn } from "../../store/cache.ts";
import { nameIn } from "../../store/documents/cache-ids.ts";
import { realisationsOf } from "../../store/paths/attachments.ts";
import type { PathSummary } from "../../store/paths/catalog.ts";
import { visitPaths } from "../../store/queries/search.ts";
import { momentsOf, pathPins } from "../../store/retention/pin.ts";
import type { Route } from "../route.ts";
import { route } from "../route.ts";
import type { Services } from "../services.ts";
import { managedAmong } from "../services.ts";

type Query = z.output<typeof AuditQuery>;
export type AuditPage = z.infer<typeof AuditPageSchema>;
type Entry = Omit<AuditEntry, "at" | "by"> & { at: number; by?: Author | undefined };

/** Of one page: the objects that it reads, and the lines that it holds. */
const MAX_READS = 500;
const MAX_LINES = 5000;

function wanted(entries: readonly Entry[], { by, since = 0 }: Query): AuditEntry[] {
  return entries
    .filter((entry) => entry.at >= since && (by === undefined || isAuthor(entry.by, by)))
    .map((entry) => ({ ...entry, at: timestamp(entry.at), by: entry.by ?? null }));
}

async function pageOf<Item extends Row>(
  rows: AsyncIterable<Item>,
  query: Query,
  entriesOf: (row: Item) => Entry[],
): Promise<AuditPage> {
  const entries: AuditEntry[] = [];
  let [reads, lines] = [0, 0];
  for await (const row of rows) {
    const found = wanted(entriesOf(row), query);
    entries.push(...found);
    lines += sumOf(found, ({ details }) => 1 + details.length);
    if (++reads === MAX_READS || lines >= MAX_LINES) return { entries, next: row.name };
  }
  return { entries, next: null };
}

export const AUTHORED_PAGES: Readonly<
  Record<(typeof AUTHORED)[number], (cache: Cache, query: Query) => Promise<AuditPage>>
> = {
  async paths(cache, query) {
    const entries: AuditEntry[] = [];
    const after = query.after === undefined ? undefined : parsePathHash(query.after);
    const next = await visitPaths(cache, after, (summary) => {
      if (entries.length >= MAX_LINES) return false;
      entries.push(...wanted(pushesIn(cache, summary), query));
      return true;
    });
    return { entries, next };
  },
  pins: (cache, query) =>
    pageOf(pathPins(cache).scan(query), query, ({ name, value }) =>
      momentsOf(value).map(({ target, pinnedAt, pinnedBy }) => ({
        ...{ at: pinnedAt, by: pinnedBy, action: "pin", cache: cache.name },
        ...{ subject: name, details: [absoluteIn(cache)(target)] },
      })),
    ),
  realisations: (cache, query) =>
    pageOf(realisationsOf(cache).scan(query), query, ({ name, value, writtenAt }) => [
      {
        ...{
          at: value.pushedAt ?? writtenAt,
          by: value.pushedBy,
          action: "realisation",
          cache: cache.name,
        },
        ...{ subject: name, details: [absoluteIn(cache)(value.outPath)] },
      },
    ]),
};

function pushesIn(cache: Cache, summary: PathSummary): Entry[] {
  const { earlierPushes = [], pushedAt, pushedBy, narHash, state } = summary;
  return [...earlierPushes, { at: pushedAt, by: pushedBy, narHash }].map((push) => {
    const fate = push.narHash === narHash ? state : "replaced";
    const stands = fate !== "replaced" && isHeld(fate);
    const subject = absoluteIn(cache)(summary.path);
    return {
      at: push.at,
      by: push.by,
      action: "push",
      cache: cache.name,
      subject,
      details: stands ? [] : [fate],
      stands,
    };
  });
}

/** Of the log's entries, those that are about what the caller is an admin of. */
export async function logPage(services: Services, query: Query): Promise<AuditPage> {
  const isAdmin = await services.caller.may("admin");
  const managed = await managedAmong(services, await services.caches.all());
  return pageOf(
    readAuditLog(services.store, query),
    query,
    ({ value: { cache, details = [], ...event } }) =>
      isAdmin || managed.some(({ id }) => id === cache)
        ? [{ ...event, cache: cache ? nameIn(cache) : null, details }]
        : [],
  );
}

export const AUDIT_ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: "/api/v1/audit",
    access: "some-admin",
    summary: "The log of changes to caches, keys and tokens, and of deletions, oldest first",
    query: AuditQuery,
    result: AuditPageSchema,
    handle: (call) => logPage(call, call.query),
  }),
  route({
    method: "GET",
    path: "/api/v1/caches/:cache/audit/:kind",
    access: "member",
    // The answer names paths.
    alsoNeeds: "read",
    summary: `Who made the cache's ${AUTHORED.join(", ")}, and when`,
    query: AuditQuery,
    result: AuditPageSchema,
    async handle({ cache, param, query }) {
      const kind = AUTHORED.find((each) => each === param("kind"));
      if (!kind) throw notFound(`the kinds are ${AUTHORED.join(", ")}`);
      return AUTHORED_PAGES[kind](cache, query);
    },
  }),
];
