import type { Child, FC, PropsWithChildren } from "hono/jsx";
import type { PathInfo } from "../../nix/path-info.ts";
import type { StorePath } from "../../nix/store-path.ts";
import { absolutePath, namePart } from "../../nix/store-path.ts";
import type { Cache } from "../../store/cache.ts";
import type { PathRecord } from "../../store/documents/record.ts";
import { pathLink } from "../links.ts";
import { Badge, Card, CopyButton, Empty, Mention, Tabs } from "../parts.tsx";
import type { View } from "../render.tsx";

export const PATH_PAGE = "/-/:cache/paths/:hash";

type PathTab = "Summary" | "Files" | "Closure" | "Compare" | "Log";

export const PathHeading: FC<
  PropsWithChildren<{ cache: Cache; path: StorePath; badge: string | undefined }>
> = ({ cache, path, badge, children }) => {
  const absolute = absolutePath(path, cache.settings.storeDir);
  return (
    <div class="heading">
      <h1>
        {namePart(path)} {badge && <Badge kind={badge} />}
      </h1>
      <p class="store-path">
        <code>{absolute}</code>
        <CopyButton text={absolute} what="the store path" />
      </p>
      {children}
    </div>
  );
};

export const References: FC<{ cache: Cache; info: PathInfo; aside?: Child }> = ({
  cache,
  info,
  aside,
}) => (
  <Card title="References" aside={aside}>
    {info.references.length === 0 && <Empty title="It depends on no other path" />}
    <ul class="rows">
      {info.references.map((path) => (
        <li>
          <Mention cache={cache} path={path} /> {path === info.path && <Badge kind="itself" />}
        </li>
      ))}
    </ul>
  </Card>
);

/** One of a path's pages, under the heading that they share. */
export function pathView(
  cache: Cache,
  record: PathRecord,
  tab: PathTab | "Delete",
  content: Child,
): View {
  const { path } = record.info;
  const { state } = record.status;
  const links: Record<PathTab, string> = {
    Summary: pathLink(cache, path),
    Files: pathLink(cache, path, "/files"),
    Closure: pathLink(cache, path, "/closure"),
    Compare: pathLink(cache, path, "/diff"),
    Log: pathLink(cache, path, "/log"),
  };
  const body = (
    <>
      <PathHeading cache={cache} path={path} badge={state === "ingested" ? undefined : state}>
        <Tabs label="Path" links={links} current={tab} />
      </PathHeading>
      {content}
    </>
  );
  return { title: `${namePart(path)} · ${tab}`, section: "Paths", body };
}
