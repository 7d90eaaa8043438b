import type { FC } from "hono/jsx";
import { formatCount, formatSize, plural } from "../../codec/quantities.ts";
import { isServed } from "../../contract/path-states.ts";
import { type VisibleCost, visibleCost } from "../../http/queries/paths.ts";
import { formatContentAddress } from "../../nix/content-address.ts";
import { formatHash } from "../../nix/hash.ts";
import { hashPart, isStorePath, parsePathHash } from "../../nix/store-path.ts";
import type { Cache } from "../../store/cache.ts";
import type { PathRecord } from "../../store/documents/record.ts";
import { pushesOf } from "../../store/documents/record.ts";
import { summarise } from "../../store/paths/catalog.ts";
import { findPath, narInfoOf } from "../../store/paths/lookup.ts";
import { PathFiles } from "../../store/queries/files.ts";
import { glanceAtTree } from "../../store/queries/path.ts";
import { percentOf } from "../format.ts";
import { apiLink, cacheLink, pathLink } from "../links.ts";
import type { Page } from "../page.tsx";
import { page, type Visit } from "../page.tsx";
import { By, Card, Facts, Figure, Mention, PathLink, Time } from "../parts.tsx";
import type { View } from "../render.tsx";
import { absentPathView } from "./absent-path.tsx";
import { derivationCard } from "./derivation.tsx";
import { glimpse } from "./files.tsx";
import { PATH_PAGE, pathView, References } from "./path-view.tsx";
import { mayPin } from "./pins.tsx";

type Props = { cache: Cache; record: PathRecord };
type CostProps = Props & { cost: VisibleCost | undefined };

const Figures: FC<{ record: PathRecord; cost: VisibleCost | undefined }> = ({ record, cost }) => {
  const { narSize, storedSize, references } = summarise(record, "");
  const all = record.info.references.length;
  const percent = (part: number, whole: number): string =>
    part > 0 && part < whole / 100 ? "under 1%" : `${percentOf(part, whole)}%`;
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
      <Figure label="References" value={formatCount(all)}>
        {plural(references.length, "other path")}
        {all > references.length && ", and itself"}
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

interface Shown {
  readonly hasDeriver: boolean;
  readonly isMember: boolean;
  readonly mayPin: boolean;
  readonly mayDelete: boolean;
}

const Details: FC<CostProps & Shown> = (props) => {
  const { cache, record, cost, hasDeriver, isMember, mayDelete } = props;
  const pushes = pushesOf(record)
    .slice(isMember ? 0 : -1)
    .map(({ at, by }) => (
      <p>
        <Time clock={cache.store.clock} time={at} />
        {isMember && <By author={by} />}
      </p>
    ));
  const { path, narHash, deriver, system, ca, signatures } = narInfoOf(cache, record);
  const { status } = record;
  const root = status.state === "ingested" ? status.root : undefined;
  return (
    <Card title="Details">
      <Facts
        rows={[
          ["Pushed", pushes.reverse()],
          ["Stored as", <StoredAs cache={cache} record={record} cost={cost} />],
          ["Same NAR as", cost?.twin && <PathLink cache={cache} path={cost.twin} />],
          ["System", system],
          [
            "Deriver",
            deriver &&
              (hasDeriver ? <Mention cache={cache} path={deriver} /> : <code>{deriver}</code>),
          ],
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
        {props.mayPin && (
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

function noticeOf({ status, expiring }: PathRecord): string | undefined {
  if (expiring)
    return "This path is due to expire. Using it, pushing it again or pinning it keeps it.";
  if (status.state === "pending")
    return "This path awaits ingestion, and is served as it was uploaded.";
  return "reason" in status
    ? `This path is served as it was uploaded: ${status.reason}`
    : undefined;
}

async function showSummary(visit: Visit): Promise<View | Response> {
  const { cache, caller } = visit;
  const named = visit.param("hash");
  const path = isStorePath(named) ? named : parsePathHash(named);
  const record = (await cache.paths.readToHeal(hashPart(path)))?.value;
  if (!record || !isServed(record.status.state)) return absentPathView(visit, path, record);
  const { deriver } = record.info;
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
          <References
            cache={cache}
            info={record.info}
            aside={<a href={pathLink(cache, record.info.path, "/closure")}>Whole closure</a>}
          />
        </div>
        <Details
          cache={cache}
          record={record}
          cost={cost}
          hasDeriver={Boolean(deriver && (await findPath(cache, hashPart(deriver))))}
          isMember={await caller.isMember(cache.settings)}
          mayPin={await mayPin(visit)}
          mayDelete={await caller.may("delete", cache.settings)}
        />
      </div>
    </>
  );
  return pathView(cache, record, "Summary", content);
}

export const SUMMARY_PAGE: Page = page({
  path: PATH_PAGE,
  summary: "A path's summary",
  show: showSummary,
});
