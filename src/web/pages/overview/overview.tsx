import type { FC } from "hono/jsx";
import { formatCount, formatSize, plural } from "../../../codec/quantities.ts";
import { USAGE_DAYS, type Usage } from "../../../contract/usage.ts";
import { RETENTION_ROUTES } from "../../../http/api/retention.ts";
import { visibleHistory } from "../../../http/api/status.ts";
import type { Route } from "../../../http/route.ts";
import type { Cache } from "../../../store/cache.ts";
import { type Contents, contentsOf } from "../../../store/status/contents.ts";
import { measuredIn, readStats } from "../../../store/status/sizes.ts";
import { readUsage } from "../../../store/status/usage.ts";
import { monthlyBill } from "../../bill.ts";
import { wordsIn } from "../../draft.ts";
import { apiRoute, form } from "../../form.ts";
import { COLLECTION, cacheLink, homeLink } from "../../links.ts";
import { page, type Visit } from "../../page.tsx";
import { Empty, Figure, Time } from "../../parts.tsx";
import type { View } from "../../render.tsx";
import { done } from "../../render.tsx";
import { pinsCard } from "../pins.tsx";
import { attentionCards } from "./attention.tsx";
import { BucketHistory } from "./bucket.tsx";
import { againstPlain, Comparison } from "./comparison.tsx";
import { collectionCard } from "./last-collection.tsx";
import { hitRateOf, RecentDays } from "./traffic.tsx";
import { uploadsCard } from "./uploads.tsx";

const Figures: FC<{ contents: Contents; usage: Usage }> = ({ contents, usage }) => {
  const { paths, narBytes, storedBytes, plainBytes, basis } = contents;
  const rate = hitRateOf(usage);
  const about = basis === "sampled" ? "≈ " : "";
  return (
    <dl class="figures">
      <Figure label="Paths" value={about + formatCount(paths)}>
        {formatSize(narBytes)} unpacked
      </Figure>
      <Figure label="Stored" value={about + formatSize(storedBytes)}>
        {plainBytes > 0 ? againstPlain(storedBytes, plainBytes) : "nothing yet"}
      </Figure>
      <Figure label="Hit rate" value={rate === undefined ? "–" : `${rate}%`}>
        {rate === undefined
          ? "no lookups yet"
          : `${formatCount(usage.hits)} of ${plural(usage.hits + usage.misses, "lookup")}`}
      </Figure>
      <Figure label="Served" value={formatSize(usage.bytesServed)}>
        in {USAGE_DAYS} days
        {usage.bytesSaved > 0 && `; patches saved ${formatSize(usage.bytesSaved)}`}
      </Figure>
    </dl>
  );
};

const Basis: FC<{ cache: Cache; contents: Contents }> = ({ cache, contents }) => {
  const { basis, measuredAt } = contents;
  return (
    <p class="muted">
      {basis === "counted" && "The paths were counted just now."}
      {basis === "sampled" && "The paths and sizes are scaled up from a part of the cache."}
      {basis === "measured" && measuredAt !== undefined && (
        <>
          The paths and sizes are from the last collection (
          <Time clock={cache.store.clock} time={measuredAt} />
          ).
        </>
      )}{" "}
      Traffic is approximate, and lags by some minutes.
    </p>
  );
};

async function showOverview(visit: Visit): Promise<View> {
  const { cache, store, caller, config } = visit;
  const stats = await readStats(store);
  const history = await visibleHistory(visit, stats);
  const link = (await caller.may("admin")) && <a href={COLLECTION}>Start one</a>;
  const [usage, attention, uploads, pins, lastCollection] = await Promise.all([
    readUsage(cache),
    attentionCards(visit),
    uploadsCard(visit),
    pinsCard(cache),
    collectionCard(visit, { seesAll: history !== undefined, link }),
  ]);
  // By itself, because its budget counts all of the request's calls.
  const contents = await contentsOf(cache, measuredIn(stats, cache));
  const isEmpty = contents.paths === 0;
  const body = (
    <>
      <div class="heading">
        <h1>Overview</h1>
        <Basis cache={cache} contents={contents} />
      </div>
      {attention}
      <Figures contents={contents} usage={usage} />
      {(!isEmpty || usage.hits + usage.misses > 0) && (
        <RecentDays totals={contents} usage={usage} />
      )}
      <div class="columns">
        {isEmpty ? (
          <div class="card">
            <Empty title="This cache is empty">
              <a href={homeLink(cache)}>Push a path</a>, and its figures appear here at once.
            </Empty>
          </div>
        ) : (
          <Comparison contents={contents} bill={monthlyBill(contents, usage, config)} />
        )}
        <div class="stack">
          {uploads}
          {pins}
          {lastCollection}
        </div>
      </div>
      {history && <BucketHistory history={history} />}
    </>
  );
  return { title: "Overview", section: "Overview", body };
}

const OVERVIEW_PAGE = page({
  path: "/-/:cache/overview",
  summary: "Paths, traffic and cost, uploads in trouble, and the last collection",
  show: showOverview,
});

export const OVERVIEW_ROUTES: readonly Route[] = [
  OVERVIEW_PAGE,
  form({
    path: "/-/:cache/dismiss",
    summary: "Stops reporting a rejected path",
    api: apiRoute(RETENTION_ROUTES, "POST", "/caches/:cache/dismissals"),
    page: OVERVIEW_PAGE,
    async submit({ values, param, callApi }) {
      await callApi({ body: { paths: wordsIn(values, "listed") } });
      return done("dismissed", cacheLink({ name: param("cache") }, "overview"));
    },
  }),
];
