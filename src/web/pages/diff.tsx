import type { z } from "zod";
import type { Node } from "../../castore/node.ts";
import { toText } from "../../codec/bytes.ts";
import { formatSize } from "../../codec/quantities.ts";
import { OffsetQuery } from "../../contract/fields.ts";
import { SearchQuery } from "../../contract/queries.ts";
import { pageAt } from "../../http/paging.ts";
import { requestedPath } from "../../http/queries/paths.ts";
import type { Route } from "../../http/route.ts";
import { hashPart, namePart } from "../../nix/store-path.ts";
import { readPathTree } from "../../store/content/path-content.ts";
import { type Difference, diffTrees, kindOf } from "../../store/queries/diff.ts";
import { subpathText } from "../../store/queries/files.ts";
import { splitName } from "../../store/queries/order.ts";
import { listPaths } from "../../store/queries/sorted.ts";
import { fileSuffix, pathLink } from "../links.ts";
import { page, type Visit } from "../page.tsx";
import { Badge, Card, Empty, Pager, PathLink } from "../parts.tsx";
import type { View } from "../render.tsx";
import { PATH_PAGE, pathView } from "./path-view.tsx";
import { Results, SearchForm } from "./paths.tsx";

/** Offers the other versions of the same package first. */
async function showCandidates(visit: Visit<z.infer<typeof SearchQuery>>): Promise<View> {
  const { cache } = visit;
  const record = await requestedPath(visit);
  const { path } = record.info;
  const { q, sort = "name" } = visit.query;
  const query = { ...visit.query, sort, q: q || splitName(namePart(path))[0] };
  const results = await listPaths(cache, { ...query, text: query.q });
  const content = (
    <>
      <p class="muted">Choose a path, to see which files changed from that one to this.</p>
      <SearchForm cache={cache} query={query} action={pathLink(cache, path, "/diff")} />
      <Results
        visit={{ ...visit, query }}
        results={results}
        except={path}
        linkTo={(other) => pathLink(cache, other, `/diff/${hashPart(path)}`)}
      />
    </>
  );
  return pathView(cache, record, "Compare", content);
}

function sketch(node: Node): string {
  if (node.type === "file") return formatSize(node.size) + (node.executable ? ", executable" : "");
  return node.type === "symlink" ? `symlink to ${toText(node.target)}` : "directory";
}

function describe({ before, after }: Difference): string {
  if (before?.type === "file" && after?.type === "file" && before.executable === after.executable) {
    const growth = after.size - before.size;
    const change = growth ? ` (${growth > 0 ? "+" : "−"}${formatSize(Math.abs(growth))})` : "";
    return formatSize(after.size) + change;
  }
  return [before, after].flatMap((node) => (node ? sketch(node) : [])).join(" → ");
}

async function showDiff(visit: Visit<z.infer<typeof OffsetQuery>>): Promise<View> {
  const { cache, url, query } = visit;
  const [old, current] = [await requestedPath(visit), await requestedPath(visit, "other")];
  const differences = diffTrees(await readPathTree(cache, old), await readPathTree(cache, current));
  const { items, next } = pageAt(differences, query);
  const title = (
    <>
      Changes from <PathLink cache={cache} path={old.info.path} />
    </>
  );
  const content = (
    <>
      <Card title={title}>
        {items.length === 0 && <Empty title="Their files are the same" />}
        <table>
          <tbody>
            {items.map((each) => (
              <tr>
                <td class="narrow">
                  <Badge kind={kindOf(each)} />
                </td>
                <td>
                  <a
                    href={pathLink(
                      cache,
                      (each.after ? current : old).info.path,
                      fileSuffix(each.subpath),
                    )}
                  >
                    <bdi>{subpathText(each.subpath) || "."}</bdi>
                  </a>
                  <p class="reason phone">{describe(each)}</p>
                </td>
                <td class="sides wide">{describe(each)}</td>
              </tr>
            ))}
          </tbody>
        </table>
      </Card>
      <Pager url={url} next={next} />
    </>
  );
  return pathView(cache, current, "Compare", content);
}

export const DIFF_PAGES: readonly Route[] = [
  page({
    path: `${PATH_PAGE}/diff`,
    summary: "Paths to compare with",
    query: SearchQuery,
    show: showCandidates,
  }),
  page({
    path: `${PATH_PAGE}/diff/:other`,
    summary: "The files that differ between two paths",
    query: OffsetQuery,
    show: showDiff,
  }),
];
