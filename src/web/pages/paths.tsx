import type { FC } from "hono/jsx";
import type { z } from "zod";
import { formatCount, formatSize, plural } from "../../codec/quantities.ts";
import { ORDERS, type Order, SearchQuery } from "../../contract/queries.ts";
import type { StorePath } from "../../nix/store-path.ts";
import type { Cache } from "../../store/cache.ts";
import type { PathSummary } from "../../store/paths/catalog.ts";
import { downloadSizeOf } from "../../store/paths/catalog.ts";
import { compareRanks, rankOf } from "../../store/queries/order.ts";
import { RANKED_PATHS } from "../../store/queries/ranking.ts";
import { type ListedPage, listPaths } from "../../store/queries/sorted.ts";
import { addressOf, cacheLink, homeLink } from "../links.ts";
import type { Page } from "../page.tsx";
import { page, type Visit } from "../page.tsx";
import { Badge, Card, Empty, Pager, PathLink, Time } from "../parts.tsx";

type Query = z.infer<typeof SearchQuery>;
type SearchVisit = Visit<Query>;

const ORDER_NAMES: Readonly<Record<Order, string>> = {
  name: "Name",
  newest: "Newest",
  oldest: "Oldest",
  largest: "Largest",
  smallest: "Smallest",
};

export const SearchForm: FC<{ cache: Cache; query?: Query; action?: string }> = (props) => (
  <search>
    <form action={props.action ?? cacheLink(props.cache, "paths")}>
      <input
        type="search"
        name="q"
        value={props.query?.q}
        placeholder="Name, hash or store path"
        aria-label="Search paths"
        aria-keyshortcuts="/"
        autocapitalize="none"
        spellcheck={false}
      />
      {props.query?.sort && <input type="hidden" name="sort" value={props.query.sort} />}
      <button type="submit" class="primary">
        Search
      </button>
    </form>
  </search>
);

const Orders: FC<{ url: URL; current: Order | undefined; offersHash: boolean }> = (props) => (
  <nav class="orders" aria-label="Order">
    {(props.offersHash ? [undefined, ...ORDERS] : ORDERS).map((order) => {
      const target = new URL(props.url);
      target.searchParams.delete("after");
      if (order) target.searchParams.set("sort", order);
      else target.searchParams.delete("sort");
      return (
        <a href={addressOf(target)} aria-current={order === props.current ? "true" : undefined}>
          {order ? ORDER_NAMES[order] : "Hash"}
        </a>
      );
    })}
  </nav>
);

/** Says so if the order does not hold across all paths as they are now. */
const Scope: FC<{ cache: Cache; results: ListedPage }> = ({
  cache,
  results: { scope, rankedAt },
}) => {
  if (rankedAt !== undefined) {
    return (
      <p class="notice">
        This cache is too large to sort at once. These are the first {formatCount(RANKED_PATHS)} as
        the last collection ranked them (<Time clock={cache.store.clock} time={rankedAt} />
        ). Paths that came later are missing.
      </p>
    );
  }
  return scope === "part" ? (
    <p class="notice">
      This cache could not be read at once, so each part of it is sorted by itself. The next pages
      go on to the other parts.
    </p>
  ) : null;
};

/** `linkTo` says where a path leads, if not to its own page. `except` is left out. */
export const Results: FC<{
  visit: SearchVisit;
  results: ListedPage;
  linkTo?: (path: StorePath) => string;
  except?: StorePath;
}> = ({ visit: { cache, url, query }, results, linkTo, except }) => {
  const { next } = results;
  const found = results.found.filter(({ path }) => path !== except);
  const isWhole = query.after === undefined && next === null && results.scope !== "ranking";
  // A phone has room for one figure: the one that the list is sorted by.
  const isByDate = query.sort === "newest" || query.sort === "oldest";
  const [size, date] = isByDate ? ["number wide", "number"] : ["number", "number wide"];
  const isCutShort = next !== null && results.found.length < query.limit;
  const byName = (a: PathSummary, b: PathSummary): number =>
    compareRanks(rankOf(a, "name"), rankOf(b, "name"));
  return (
    <>
      <Scope cache={cache} results={results} />
      {found.length > 0 && (
        <Card
          title={
            isWhole ? plural(found.length, "path") : `${plural(found.length, "path")} on this page`
          }
          aside={
            <Orders
              url={url}
              current={query.sort ?? (isWhole ? "name" : undefined)}
              offersHash={!isWhole && !except}
            />
          }
        >
          <table>
            <thead>
              <tr>
                <th>Path</th>
                <th class={size}>NAR size</th>
                <th class="number wide">Download</th>
                <th class="number wide">References</th>
                <th class={date}>Pushed</th>
              </tr>
            </thead>
            <tbody>
              {(isWhole && !query.sort ? found.toSorted(byName) : found).map((each) => (
                <tr>
                  <td>
                    <PathLink cache={cache} path={each.path} href={linkTo?.(each.path)} />{" "}
                    {each.state !== "ingested" && <Badge kind={each.state} />}
                  </td>
                  <td class={size}>{formatSize(each.narSize)}</td>
                  <td class="number wide">{formatSize(downloadSizeOf(each))}</td>
                  <td class="number wide">
                    {formatCount(each.referenceCount ?? each.references.length)}
                  </td>
                  <td class={date}>
                    <Time clock={cache.store.clock} time={each.pushedAt} />
                  </td>
                </tr>
              ))}
            </tbody>
          </table>
        </Card>
      )}
      {found.length === 0 && (
        <div class="card">
          {isWhole && results.found.length > 0 ? (
            <Empty title={`No other path matches “${query.q}”`}>
              Search for another to compare with.
            </Empty>
          ) : (
            <Nothing cache={cache} text={query.q} isWhole={isWhole} />
          )}
        </div>
      )}
      <Pager url={url} next={next} label={isCutShort ? "Search further" : undefined} />
    </>
  );
};

const Nothing: FC<{ cache: Cache; text: string; isWhole: boolean }> = ({
  cache,
  text,
  isWhole,
}) => {
  if (!isWhole) {
    return (
      <Empty title="Nothing in this part of the cache">A large cache is searched in parts.</Empty>
    );
  }
  return text.trim() ? (
    <Empty title={`Nothing matches “${text}”`}>
      Try part of a name, or at least the first four characters of a hash.
    </Empty>
  ) : (
    <Empty title="This cache is empty">
      <a href={homeLink(cache)}>Push a path</a>, and it appears here at once.
    </Empty>
  );
};

export const PATHS_PAGE: Page = page({
  path: "/-/:cache/paths",
  summary: "A cache's paths, with search and sorting",
  query: SearchQuery,
  async show(visit) {
    const { cache, query } = visit;
    const results = await listPaths(cache, { ...query, text: query.q });
    const body = (
      <>
        <h1>Paths</h1>
        <SearchForm cache={cache} query={query} />
        <Results visit={visit} results={results} />
      </>
    );
    return { title: query.q ? `${query.q} · Paths` : "Paths", section: "Paths", body };
  },
});
