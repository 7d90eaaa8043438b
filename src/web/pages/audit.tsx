import type { Child, FC } from "hono/jsx";
import { z } from "zod";
import { formatCount } from "../../codec/quantities.ts";
import { parseTimeAgo } from "../../config/units.ts";
import type { AuditEntry, AuditQuery } from "../../contract/audit.ts";
import { AUTHORED } from "../../contract/audit.ts";
import { PageQuery } from "../../contract/fields.ts";
import type { AuditPage } from "../../http/api/audit.ts";
import { AUTHORED_PAGES, logPage } from "../../http/api/audit.ts";
import type { Access, Call, Route } from "../../http/route.ts";
import { readableCaches } from "../../http/services.ts";
import { isStorePath } from "../../nix/store-path.ts";
import type { Cache } from "../../store/cache.ts";
import type { Problem } from "../draft.ts";
import { FieldError, problemOf, readField } from "../draft.ts";
import { TextField } from "../fields.tsx";
import { AUDIT, cacheLink } from "../links.ts";
import { page } from "../page.tsx";
import { By, Empty, Mention, Pager, Tabs, Time } from "../parts.tsx";

const DETAILS_SHOWN = 10;

const KINDS = { paths: "Pushes", pins: "Pin moves", realisations: "Realisations" } as const;

const Filters = z.object({
  by: z.string().trim().default(""),
  since: z.string().trim().default("7d"),
  kind: z.enum(AUTHORED).default("paths"),
  after: PageQuery.shape.after,
});

type AuditVisit = Call<Access, z.infer<typeof Filters>>;

const EntryRow: FC<{ entry: AuditEntry; visit: AuditVisit; readable: readonly Cache[] }> = ({
  entry,
  visit,
  readable,
}) => {
  const { at, by, action, subject, details } = entry;
  const cache = readable.find(({ name }) => name === entry.cache);
  const linked = (text: string): Child => {
    const path = text.replace(`${cache?.settings.storeDir}/`, "");
    return cache && path !== text && isStorePath(path) ? (
      <Mention cache={cache} path={path} />
    ) : (
      <bdi>{text}</bdi>
    );
  };
  return (
    <li>
      <strong>{action}</strong> {linked(subject)}
      {!visit.cache && entry.cache && entry.cache !== subject && ` in ${entry.cache}`}
      <p class="reason">
        <Time clock={visit.store.clock} time={Date.parse(at)} />
        <By author={by} />
      </p>
      {details.slice(0, DETAILS_SHOWN).map((detail) => (
        <p class="reason">{linked(detail)}</p>
      ))}
      {details.length > DETAILS_SHOWN && (
        <p class="reason">and {formatCount(details.length - DETAILS_SHOWN)} more</p>
      )}
    </li>
  );
};

/** The filters, and what passes them. */
async function entriesOf(
  visit: AuditVisit,
  read: (query: z.output<typeof AuditQuery>) => Promise<AuditPage>,
): Promise<Child> {
  const { url, query, store } = visit;
  const { by, since, kind, after } = query;
  const values = new URLSearchParams({ by, since });
  let [found, problem]: [AuditPage?, Problem?] = [];
  try {
    const from = since
      ? readField(values, "since", (text) => parseTimeAgo(text, store.clock.now()))
      : undefined;
    found = await read({ by: by || undefined, since: from, after });
  } catch (error) {
    if (!(error instanceof FieldError)) throw error;
    problem = problemOf(error, values);
  }
  const draft = { form: "audit", values, problem };
  const readable = await readableCaches(visit);
  return (
    <>
      <form class="filters" action={url.pathname}>
        {visit.cache && <input type="hidden" name="kind" value={kind} />}
        <TextField draft={draft} name="by" label="By" placeholder="Token, subject or repository" />
        <TextField draft={draft} name="since" label="Since" placeholder="7d, or a date" />
        <button type="submit" class="primary">
          Show
        </button>
      </form>
      {found && (
        <div class="card">
          {found.entries.length === 0 && (
            <Empty title={found.next || after ? "Nothing on this page" : "Nothing matches"} />
          )}
          <ul class="rows">
            {found.entries
              .toSorted((a, b) => Date.parse(a.at) - Date.parse(b.at))
              .reverse()
              .map((entry) => (
                <EntryRow entry={entry} visit={visit} readable={readable} />
              ))}
          </ul>
        </div>
      )}
      <Pager url={url} next={found?.next ?? null} label="Look further" />
    </>
  );
}

export const AUDIT_PAGES: readonly Route[] = [
  page({
    path: AUDIT,
    summary: "Who changed caches, keys and tokens, and who deleted what",
    needs: { access: "some-admin" },
    query: Filters,
    async show(visit) {
      const body = (
        <>
          <div class="heading">
            <h1>Audit log</h1>
            <p class="muted">
              Changes and deletions. Pushes and pin moves are on each cache's own Audit page.
            </p>
          </div>
          {await entriesOf(visit, (query) => logPage(visit, query))}
        </>
      );
      return { title: "Audit log", section: "Audit log", body };
    },
  }),
  page({
    path: "/-/:cache/audit",
    summary: "Who pushed a cache's paths and realisations, and who moved its pins",
    needs: { access: "member", alsoNeeds: "read" },
    query: Filters,
    async show(visit) {
      const {
        cache,
        caller,
        query: { by, since, kind },
      } = visit;
      const filters = new URLSearchParams({ by, since });
      const links = Object.fromEntries(
        AUTHORED.map((each) => [
          KINDS[each],
          `${cacheLink(cache, "audit")}?kind=${each}&${filters}`,
        ]),
      );
      if (await caller.may("admin", cache.settings)) links.Changes = `${AUDIT}?${filters}`;
      const body = (
        <>
          <div class="heading">
            <h1>Audit</h1>
            <Tabs label="Kind" links={links} current={KINDS[kind]} />
          </div>
          {await entriesOf(visit, (query) => AUTHORED_PAGES[kind](cache, query))}
        </>
      );
      return { title: "Audit", section: "Audit", body };
    },
  }),
];
