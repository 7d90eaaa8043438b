import type { z } from "zod";
import { formatCount, formatSize, sumOf } from "../../codec/quantities.ts";
import { OffsetQuery } from "../../contract/fields.ts";
import { pageAt } from "../../http/paging.ts";
import { requestedPath } from "../../http/queries/paths.ts";
import type { Route } from "../../http/route.ts";
import { hashPart, namePart, parsePathHash, type StorePath } from "../../nix/store-path.ts";
import { downloadSizeOf } from "../../store/paths/catalog.ts";
import { readClosure, whyDepends } from "../../store/queries/closure.ts";
import { apiLink, pathLink } from "../links.ts";
import { page, type Visit } from "../page.tsx";
import { Card, Empty, Figure, Mention, Pager, PathLink } from "../parts.tsx";
import type { View } from "../render.tsx";
import { PATH_PAGE, pathView } from "./path-view.tsx";

async function showClosure(visit: Visit<z.infer<typeof OffsetQuery>>): Promise<View> {
  const { cache, url, query } = visit;
  const record = await requestedPath(visit);
  const root = record.info.path;
  const { members, missing, narSize } = await readClosure(cache, record);
  const rows: { path: StorePath; narSize?: number }[] = [
    ...members.toSorted((a, b) => b.narSize - a.narSize),
    ...missing.map((path) => ({ path })),
  ];
  const { items, next } = pageAt(rows, query);
  const content = (
    <>
      <dl class="figures">
        <Figure label="Paths" value={formatCount(members.length)} />
        <Figure label="NAR size" value={formatSize(narSize)} />
        <Figure label="Download" value={formatSize(sumOf(members, downloadSizeOf))} />
        <Figure label="Not in this cache" value={formatCount(missing.length)} />
      </dl>
      <Card
        title="Largest first"
        aside={<a href={apiLink(cache, root, "/export")}>Download for nix-store --import</a>}
      >
        <table>
          <tbody>
            {items.map(({ path, narSize }) => (
              <tr>
                <td>
                  {narSize ? (
                    <PathLink cache={cache} path={path} />
                  ) : (
                    <Mention cache={cache} path={path} />
                  )}
                </td>
                <td class="number wide">
                  {narSize && (
                    <progress max={rows[0]?.narSize} value={narSize} aria-hidden="true" />
                  )}
                </td>
                <td class="number">
                  {narSize ? formatSize(narSize) : <span class="badge missing">not here</span>}
                </td>
                <td class="number">
                  {path !== root && (
                    <a
                      href={pathLink(cache, root, `/why/${hashPart(path)}`)}
                      aria-label={`Why ${namePart(path)}?`}
                    >
                      Why?
                    </a>
                  )}
                </td>
              </tr>
            ))}
          </tbody>
        </table>
      </Card>
      <Pager url={url} next={next} />
    </>
  );
  return pathView(cache, record, "Closure", content);
}

async function showWhy(visit: Visit): Promise<View> {
  const { cache } = visit;
  const record = await requestedPath(visit);
  const chain = await whyDepends(cache, record, parsePathHash(visit.param("other")));
  const last = chain.at(-1);
  const content = (
    <Card title={last ? `Why it depends on ${namePart(last)}` : "Why"}>
      {last ? (
        <ol class="rows chain">
          {chain.map((path) => (
            <li>
              <Mention cache={cache} path={path} />
            </li>
          ))}
        </ol>
      ) : (
        <Empty title="It does not depend on that path" />
      )}
    </Card>
  );
  return pathView(cache, record, "Closure", content);
}

export const CLOSURE_PAGES: readonly Route[] = [
  page({
    path: `${PATH_PAGE}/closure`,
    summary: "A path's closure",
    query: OffsetQuery,
    show: showClosure,
  }),
  page({
    path: `${PATH_PAGE}/why/:other`,
    summary: "Why a path depends on another",
    show: showWhy,
  }),
];
