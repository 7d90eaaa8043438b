import type { FC } from "hono/jsx";
import type { z } from "zod";
import { formatCount, formatSize, plural } from "../../codec/quantities.ts";
import { SearchQuery } from "../../contract/queries.ts";
import type { Route } from "../../http/route.ts";
import { namePart, type StorePath } from "../../nix/store-path.ts";
import type { Cache } from "../../store/cache.ts";
import type { PathSummary } from "../../store/paths/catalog.ts";
import { type SearchPage, searchPaths } from "../../store/queries/search.ts";
import { cacheLink, homeLink } from "../links.ts";
import { page, type Visit } from "../page.tsx";
import { Badge, Card, Empty, Pager, PathLink, Time } from "../parts.tsx";

type SearchVisit = Visit<z.infer<typeof SearchQuery>>;

export const SearchForm: FC<{ cache: Cache; text?: string; action?: string }> = (props) => (
  <search>
    <form action={props.action ?? cacheLink(props.cache, "paths")}>
      <input
        type="search"
        name="q"
        value={props.text}
        placeholder="Name, hash or store path"
        aria-label="Search paths"
        aria-keyshortcuts="/"
        autocapitalize="none"
        spellcheck={false}
      />
      <button type="submit" class="primary">
        Search
      </button>
    </form>
  </search>
);

/** `linkTo` says where a path leads, if not to its own page. */
export const Results: FC<{
  visit: SearchVisit;
  results: SearchPage;
  linkTo?: (path: StorePath) => string;
}> = ({ visit: { cache, url, query }, results: { found, next }, linkTo }) => {
  const isWhole = query.after === undefined && next === null;
  const isCutShort = next !== null && found.length < query.limit;
  const byName = (a: PathSummary, b: PathSummary): number =>
    namePart(a.path).localeCompare(namePart(b.path), "en");
  return (
    <>
      {found.length > 0 && (
        <Card
          title={
            isWhole ? plural(found.length, "path") : `${plural(found.length, "path")} on this page`
          }
          aside={isWhole ? "By name" : "By hash"}
        >
          <table>
            <thead>
              <tr>
                <th>Path</th>
                <th class="number">NAR size</th>
                <th class="number wide">Download</th>
                <th class="number wide">References</th>
                <th class="number wide">Pushed</th>
              </tr>
            </thead>
            <tbody>
              {(isWhole ? found.toSorted(byName) : found).map((each) => (
                <tr>
                  <td>
                    <PathLink cache={cache} path={each.path} href={linkTo?.(each.path)} />{" "}
                    {each.state !== "ingested" && <Badge kind={each.state} />}
                  </td>
                  <td class="number">{formatSize(each.narSize)}</td>
                  <td class="number wide">{formatSize(each.storedSize)}</td>
                  <td class="number wide">{formatCount(each.references.length)}</td>
                  <td class="number wide">
                    <Time cache={cache} time={each.pushedAt} />
                  </td>
                </tr>
              ))}
            </tbody>
          </table>
        </Card>
      )}
      {found.length === 0 && (
        <div class="card">
          <Nothing cache={cache} text={query.q} isWhole={isWhole} />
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

export const PATHS_PAGE: Route = page({
  path: "/-/:cache/paths",
  summary: "A cache's paths, with search",
  query: SearchQuery,
  async show(visit) {
    const { cache, query } = visit;
    const results = await searchPaths(cache, { ...query, text: query.q });
    const body = (
      <>
        <h1>Paths</h1>
        <SearchForm cache={cache} text={query.q} />
        <Results visit={visit} results={results} />
      </>
    );
    return { title: query.q ? `${query.q} · Paths` : "Paths", section: "Paths", body };
  },
});
