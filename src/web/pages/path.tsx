import { stripVTControlCharacters } from "node:util";
import type { FC } from "hono/jsx";
import { KiB, toText } from "../../codec/bytes.ts";
import { formatCount, formatSize } from "../../codec/quantities.ts";
import { collect, slice } from "../../codec/streams.ts";
import { requestedPath, type VisibleCost, visibleCost } from "../../http/queries/paths.ts";
import type { Route } from "../../http/route.ts";
import { formatContentAddress } from "../../nix/content-address.ts";
import { formatHash } from "../../nix/hash.ts";
import type { Cache } from "../../store/cache.ts";
import type { PathRecord } from "../../store/documents/record.ts";
import { hasLog, readLog } from "../../store/paths/attachments.ts";
import { summarise } from "../../store/paths/catalog.ts";
import { narInfoOf } from "../../store/paths/lookup.ts";
import { PathFiles } from "../../store/queries/files.ts";
import { glanceAtTree, logNameOf } from "../../store/queries/path.ts";
import { apiLink, cacheLink, pathLink } from "../links.ts";
import { page, type Visit } from "../page.tsx";
import { Card, Empty, Facts, Figure, PathLink, Text, Time } from "../parts.tsx";
import type { View } from "../render.tsx";
import { derivationCard } from "./derivation.tsx";
import { glimpse } from "./files.tsx";
import { PATH_PAGE, pathView } from "./path-view.tsx";

const MAX_LOG_SHOWN = 512 * KiB;

type Props = { cache: Cache; record: PathRecord };
type CostProps = Props & { cost: VisibleCost | undefined };

const Figures: FC<{ record: PathRecord; cost: VisibleCost | undefined }> = ({ record, cost }) => {
  const { narSize, storedSize, references } = summarise(record, "");
  const percent = (part: number, whole: number): string =>
    part > 0 && part < whole / 100 ? "under 1%" : `${Math.round((100 * part) / whole)}%`;
  return (
    <dl class="figures">
      <Figure label="NAR size" value={formatSize(narSize)}>
        unpacked
      </Figure>
      <Figure label="Download" value={formatSize(record.file.size)}>
        {percent(record.file.size, narSize)} of the NAR
      </Figure>
      {cost && (
        <Figure label="Stored" value={formatSize(cost.ownSize)}>
          <progress max={storedSize} value={cost.ownSize} aria-label="Stored" />
          {cost.form === "delta" || cost.ownSize < storedSize
            ? `${cost.form === "delta" ? "as a delta: " : ""}${percent(cost.ownSize, storedSize)} of a whole copy`
            : "as a whole copy of its own"}
        </Figure>
      )}
      <Figure label="References" value={formatCount(references.length)}>
        direct dependencies
      </Figure>
    </dl>
  );
};

const StoredAs: FC<CostProps> = ({ cache, record, cost }) => {
  if (!cost)
    return <>{record.status.state === "ingested" ? "Unknown" : "The file that was uploaded"}</>;
  if (cost.form === "whole") return <>A whole NAR</>;
  return cost.base ? (
    <>
      A delta of <PathLink cache={cache} path={cost.base} />
    </>
  ) : (
    <>A delta of a NAR whose path has left the cache</>
  );
};

const Details: FC<CostProps & { mayPin: boolean; mayDelete: boolean }> = (props) => {
  const { cache, record, cost, mayPin, mayDelete } = props;
  const { path, narHash, deriver, system, ca, signatures } = narInfoOf(cache, record);
  const { status } = record;
  const root = status.state === "ingested" ? status.root : undefined;
  return (
    <Card title="Details">
      <Facts
        rows={[
          ["Pushed", <Time clock={cache.store.clock} time={record.pushedAt} />],
          ["Stored as", <StoredAs cache={cache} record={record} cost={cost} />],
          ["Same NAR as", cost?.twin && <PathLink cache={cache} path={cost.twin} />],
          ["System", system],
          ["Deriver", deriver && <PathLink cache={cache} path={deriver} />],
          ["NAR hash", <code>{formatHash(narHash)}</code>],
          ["Content address", ca && <code>{formatContentAddress(ca)}</code>],
          ["Root digest", root && root.type !== "symlink" && <code>{root.digest}</code>],
          [
            "Signatures",
            signatures.length > 0 ? signatures.map((each) => <code>{each}</code>) : "None",
          ],
        ]}
      />
      <div class="actions">
        <a class="button" href={apiLink(cache, path, "/nar")}>
          Download NAR
        </a>
        <a class="button" href={apiLink(cache, path)}>
          JSON
        </a>
        {mayPin && (
          <a class="button" href={`${cacheLink(cache, "pins")}?${new URLSearchParams({ path })}`}>
            Pin…
          </a>
        )}
        {mayDelete && (
          <a class="button danger" href={pathLink(cache, path, "/delete")}>
            Delete…
          </a>
        )}
      </div>
    </Card>
  );
};

const References: FC<Props> = ({ cache, record: { info } }) => {
  const others = info.references.filter((path) => path !== info.path);
  return (
    <Card
      title="References"
      aside={<a href={pathLink(cache, info.path, "/closure")}>Whole closure</a>}
    >
      {others.length === 0 ? (
        <Empty title="It depends on no other path" />
      ) : (
        <ul class="rows">
          {others.map((path) => (
            <li>
              <PathLink cache={cache} path={path} />
            </li>
          ))}
        </ul>
      )}
    </Card>
  );
};

function noticeOf({ status, expiring }: PathRecord): string | undefined {
  if (expiring)
    return "This path is due to expire. Using it, pushing it again or pinning it keeps it.";
  if (status.state === "pending")
    return "This path awaits ingestion, and is served as it was uploaded.";
  return "reason" in status
    ? `This path is served as it was uploaded: ${status.reason}`
    : undefined;
}

async function showSummary(visit: Visit): Promise<View> {
  const { cache, caller } = visit;
  const record = await requestedPath(visit);
  const tree = await glanceAtTree(cache, record);
  const files = tree && new PathFiles(cache, record, tree);
  const notice = noticeOf(record);
  const cost = await visibleCost(visit, record);
  const content = (
    <>
      {notice && <p class="notice">{notice}</p>}
      <Figures record={record} cost={cost} />
      <div class="columns">
        <div class="stack">
          {files && ((await derivationCard(cache, files)) ?? (await glimpse(visit, files)))}
          <References cache={cache} record={record} />
        </div>
        <Details
          cache={cache}
          record={record}
          cost={cost}
          mayPin={await caller.may("write", cache.settings)}
          mayDelete={await caller.may("delete", cache.settings)}
        />
      </div>
    </>
  );
  return pathView(cache, record, "Summary", content);
}

async function showLog(visit: Visit): Promise<View> {
  const { cache } = visit;
  const record = await requestedPath(visit);
  const name = logNameOf(record);
  if (!name || !(await hasLog(cache, name))) {
    const content = (
      <div class="card">
        <Empty title="No build log">
          {name ? (
            <>
              Upload it from the machine that built the path, with <code>nix store copy-log</code>.
            </>
          ) : (
            "The path names no derivation that built it."
          )}
        </Empty>
      </div>
    );
    return pathView(cache, record, "Log", content);
  }
  const start = slice(readLog(cache, name), { offset: 0, length: MAX_LOG_SHOWN });
  const bytes = await collect(start, MAX_LOG_SHOWN);
  const content = (
    <Card
      title={
        bytes.length < MAX_LOG_SHOWN ? "Build log" : `The log's first ${formatSize(MAX_LOG_SHOWN)}`
      }
      aside={<a href={apiLink(cache, record.info.path, "/log")}>Raw</a>}
    >
      <Text text={stripVTControlCharacters(toText(bytes))} />
    </Card>
  );
  return pathView(cache, record, "Log", content);
}

export const PATH_PAGES: readonly Route[] = [
  page({ path: PATH_PAGE, summary: "A path's summary", show: showSummary }),
  page({ path: `${PATH_PAGE}/log`, summary: "A path's build log", show: showLog }),
];
