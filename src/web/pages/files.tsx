import type { Child, FC } from "hono/jsx";
import type { z } from "zod";
import type { Entry, FileNode } from "../../castore/node.ts";
import { KiB, toText } from "../../codec/bytes.ts";
import { formatSize, plural } from "../../codec/quantities.ts";
import { collect } from "../../codec/streams.ts";
import { OffsetQuery } from "../../contract/fields.ts";
import { hasCode } from "../../errors.ts";
import { pageAt } from "../../http/paging.ts";
import { type DirectoryPage, harmlessTypeOf } from "../../http/queries/files.ts";
import { requestedPath } from "../../http/queries/paths.ts";
import { SUBPATH_ROUTES, subpathIn } from "../../http/queries/subpath.ts";
import type { Route } from "../../http/route.ts";
import { namePart, type StorePath } from "../../nix/store-path.ts";
import type { Cache } from "../../store/cache.ts";
import { entriesIn, type Located, PathFiles, type Subpath } from "../../store/queries/files.ts";
import { followSymlinks } from "../../store/queries/symlinks.ts";
import { addressOf, apiLink, fileSuffix, pathLink } from "../links.ts";
import { page, type Visit } from "../page.tsx";
import { Card, Empty, Facts, Mention, Pager, Text } from "../parts.tsx";
import { redirect, render, type View } from "../render.tsx";
import { PATH_PAGE, pathView } from "./path-view.tsx";

const MAX_TEXT_SHOWN = 256 * KiB;
const GLIMPSED_ENTRIES = 12;

type Place = { cache: Cache; path: StorePath; subpath: Subpath };
type FilesVisit = Visit<z.infer<typeof OffsetQuery>>;

const Crumbs: FC<Place> = ({ cache, path, subpath }) => (
  <span class="crumbs">
    {[namePart(path), ...subpath.map(toText)].map((name, depth) =>
      depth === subpath.length ? (
        <bdi>{name}</bdi>
      ) : (
        <>
          <a href={pathLink(cache, path, fileSuffix(subpath.slice(0, depth)))}>
            <bdi>{name}</bdi>
          </a>
          {" / "}
        </>
      ),
    )}
  </span>
);

const Entries: FC<Place & { entries: readonly Entry[] }> = ({ entries, ...place }) => {
  if (entries.length === 0) return <Empty title="This directory is empty" />;
  const isFile = ({ node }: Entry): number => Number(node.type !== "directory");
  return (
    <table>
      <tbody>
        {entries
          .toSorted((a, b) => isFile(a) - isFile(b))
          .map(({ name, node }) => (
            <tr>
              <td>
                <a
                  class={`entry ${node.type}`}
                  href={pathLink(place.cache, place.path, fileSuffix([...place.subpath, name]))}
                >
                  <bdi>{toText(name)}</bdi>
                </a>
                {node.type === "symlink" && <span class="muted"> → {toText(node.target)}</span>}
                {node.type === "file" && node.executable && <span class="badge">executable</span>}
              </td>
              <td class="number">
                {node.type === "file" && formatSize(node.size)}
                {node.type === "directory" &&
                  plural(node.size / place.cache.store.settings.layout.entryWeight, "item")}
              </td>
            </tr>
          ))}
      </tbody>
    </table>
  );
};

async function preview(
  files: PathFiles,
  file: FileNode,
  name: string,
  raw: string,
): Promise<Child> {
  if (file.size === 0) return <Empty title="This file is empty" />;
  if (harmlessTypeOf(name).startsWith("image/"))
    return <img class="preview" src={raw} alt={name} />;
  const length = Math.min(file.size, MAX_TEXT_SHOWN);
  const bytes = await collect(files.read(file, { offset: 0, length }), length);
  if (bytes.includes(0)) {
    return (
      <Empty title="This file is not text">
        <a href={raw}>Download it</a> by itself, without the rest of the path.
      </Empty>
    );
  }
  return (
    <>
      <Text text={toText(bytes)} />
      {length < file.size && (
        <p class="footnote">
          This is the first {formatSize(length)}. <a href={raw}>Get the whole file.</a>
        </p>
      )}
    </>
  );
}

async function fileCard(
  cache: Cache,
  files: PathFiles,
  file: FileNode,
  subpath: Subpath,
): Promise<Child> {
  const { path } = files.record.info;
  const raw = apiLink(cache, path, fileSuffix(subpath));
  const name = subpath.map(toText).at(-1) ?? namePart(path);
  const aside = (
    <>
      <span>{formatSize(file.size)}</span>
      <a href={raw}>Raw</a>
    </>
  );
  return (
    <Card title={<Crumbs cache={cache} path={path} subpath={subpath} />} aside={aside}>
      {await preview(files, file, name, raw)}
    </Card>
  );
}

/** The top of a path, for its summary. */
export async function glimpse({ cache }: Visit, files: PathFiles): Promise<Child> {
  const { root } = files.tree;
  const place = { cache, path: files.record.info.path, subpath: [] };
  if (root.type === "file") return fileCard(cache, files, root, []);
  if (root.type === "symlink") {
    return (
      <Card title="A symlink">
        <p class="footnote">
          → <a href={pathLink(cache, place.path, "/files")}>{toText(root.target)}</a>
        </p>
      </Card>
    );
  }
  const { items, next } = pageAt(entriesIn(files.tree, root), {
    after: 0,
    limit: GLIMPSED_ENTRIES,
  });
  const all = <a href={pathLink(cache, place.path, "/files")}>{next ? "Show all" : "Browse"}</a>;
  return (
    <Card title="Files" aside={all}>
      <Entries {...place} entries={items} />
    </Card>
  );
}

/** A symlink that leads nowhere in this cache, or that is the whole path, has a page of its own. */
async function symlinkView(
  { cache }: FilesVisit,
  files: PathFiles,
  subpath: Subpath,
): Promise<View | Response> {
  const { record } = files;
  const end = await followSymlinks(cache, files, subpath);
  const link = end.subpath && pathLink(cache, end.path, fileSuffix(end.subpath));
  if (link && subpath.length > 0) return redirect(link);
  const { node, subpath: own } = files.locate(subpath, { followLast: false });
  const target = node.type === "symlink" && toText(node.target);
  const content = (
    <Card title={<Crumbs cache={cache} path={record.info.path} subpath={own} />}>
      <Facts
        rows={[
          ["A symlink to", <code>{link ? <a href={link}>{target}</a> : target}</code>],
          [
            "It leads into",
            end.path !== record.info.path && <Mention cache={cache} path={end.path} />,
          ],
        ]}
      />
      {!link && <p class="footnote">This cache has no file to show for it.</p>}
    </Card>
  );
  return pathView(cache, record, "Files", content);
}

/** Nothing if that takes more than the path itself has. */
function locateWithin(files: PathFiles, subpath: Subpath): Located | undefined {
  try {
    return files.locate(subpath);
  } catch (error) {
    if (hasCode(error, "not-found", "invalid")) return undefined;
    throw error;
  }
}

async function filesView(visit: FilesVisit, files: PathFiles, located: Located): Promise<View> {
  const { cache, url, query } = visit;
  const { record, tree } = files;
  const { node, subpath } = located;
  if (node.type === "file") {
    return pathView(cache, record, "Files", await fileCard(cache, files, node, subpath));
  }
  const place = { cache, path: record.info.path, subpath };
  const { items, next } = pageAt(entriesIn(tree, node), query);
  const content = (
    <>
      <Card title={<Crumbs {...place} />}>
        <Entries {...place} entries={items} />
      </Card>
      <Pager url={url} next={next} />
    </>
  );
  return pathView(cache, record, "Files", content);
}

export const directoryPage: DirectoryPage = async (visit, files, directory) =>
  render({ ...visit, address: addressOf(visit.url) }, await filesView(visit, files, directory));

export const FILE_PAGES: readonly Route[] = SUBPATH_ROUTES.map((suffix) =>
  page({
    path: PATH_PAGE + suffix,
    summary: "A directory or file of a path",
    query: OffsetQuery,
    async show(visit) {
      const files = await PathFiles.open(visit.cache, await requestedPath(visit));
      const subpath = subpathIn(visit.url);
      const located = locateWithin(files, subpath);
      return located ? filesView(visit, files, located) : symlinkView(visit, files, subpath);
    },
  }),
);
