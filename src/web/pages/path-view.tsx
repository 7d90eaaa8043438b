import type { Child } from "hono/jsx";
import { absolutePath, namePart } from "../../nix/store-path.ts";
import type { Cache } from "../../store/cache.ts";
import type { PathRecord } from "../../store/documents/record.ts";
import { pathLink } from "../links.ts";
import { Badge, CopyButton, Tabs } from "../parts.tsx";
import type { View } from "../render.tsx";

export const PATH_PAGE = "/-/:cache/paths/:hash";

type PathTab = "Summary" | "Files" | "Closure" | "Compare" | "Log";

/** One of a path's pages, under the heading that they share. */
export function pathView(
  cache: Cache,
  record: PathRecord,
  tab: PathTab | "Delete",
  content: Child,
): View {
  const { path } = record.info;
  const { state } = record.status;
  const absolute = absolutePath(path, cache.settings.storeDir);
  const links: Record<PathTab, string> = {
    Summary: pathLink(cache, path),
    Files: pathLink(cache, path, "/files"),
    Closure: pathLink(cache, path, "/closure"),
    Compare: pathLink(cache, path, "/diff"),
    Log: pathLink(cache, path, "/log"),
  };
  const body = (
    <>
      <div class="heading">
        <h1>
          {namePart(path)} {state !== "ingested" && <Badge kind={state} />}
        </h1>
        <p class="store-path">
          <code>{absolute}</code>
          <CopyButton text={absolute} what="the store path" />
        </p>
        <Tabs label="Path" links={links} current={tab} />
      </div>
      {content}
    </>
  );
  return { title: `${namePart(path)} · ${tab}`, section: "Paths", body };
}
