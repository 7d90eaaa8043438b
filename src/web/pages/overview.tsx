import type { Child, FC } from "hono/jsx";
import type { z } from "zod";
import { formatCount, formatSize, plural } from "../../codec/quantities.ts";
import type { StatsSchema } from "../../contract/status.ts";
import { visibleStats } from "../../http/api/status.ts";
import type { Route } from "../../http/route.ts";
import type { Cache } from "../../store/cache.ts";
import { collection } from "../../store/collect/collector.ts";
import { collectionTrouble } from "../../store/collect/schedule.ts";
import { Chart, Legend } from "../chart.tsx";
import { page, type View, type Visit } from "../page.tsx";
import { Badge, Card, Empty, Facts, Figure, Time } from "../parts.tsx";
import { pinsCard, uploadsCard } from "./activity.tsx";

type Stats = z.infer<typeof StatsSchema>;

const OVERDUE = "One should have run long ago. Check the Worker's cron and queue.";

const Figures: FC<{ cache: Cache; stats: Stats }> = ({ cache, stats }) => {
  const { paths = 0, narBytes = 0 } = stats.caches[cache.name] ?? {};
  const bucket = stats.history.at(-1);
  const ratio = bucket && bucket.narBytes / bucket.contentBytes;
  return (
    <dl class="figures">
      <Figure label="Paths" value={formatCount(paths)}>
        in this cache
      </Figure>
      <Figure label="NAR size" value={formatSize(narBytes)}>
        of those paths, unpacked
      </Figure>
      {bucket && (
        <Figure label="Stored" value={formatSize(bucket.contentBytes)}>
          beside {formatSize(stats.stagedBytes ?? 0)} staged and{" "}
          {formatSize(stats.awaitingDeletionBytes ?? 0)} awaiting deletion
        </Figure>
      )}
      {ratio !== undefined && ratio > 1 && (
        <Figure label="Saved" value={`${Math.floor(100 - 100 / ratio)}%`}>
          by deduplication and compression
        </Figure>
      )}
    </dl>
  );
};

const History: FC<{ stats: Stats }> = ({ stats: { history, at } }) => {
  if (history.length > 0) {
    return (
      <Card title="Storage over time, all caches" aside={<Legend />}>
        <Chart samples={history} />
      </Card>
    );
  }
  return (
    <Card title="Storage over time">
      {at ? (
        <Empty title="Not yours to see">
          All caches share one bucket, so its figures need a token that can read them all.
        </Empty>
      ) : (
        <Empty title="Nothing has been measured yet">
          Each collection measures the bucket. Run <code>narthex gc</code> to start one now.
        </Empty>
      )}
    </Card>
  );
};

/** A run covers every cache: its tally goes with the bucket's figures, and its error to an admin. */
async function collectionCard(
  { cache, store, format, caller }: Visit,
  stats: Promise<Stats>,
): Promise<Child> {
  const runs = await collection(store).read();
  const { current, last } = runs;
  const isOverdue = collectionTrouble(store, format, runs) === "overdue";
  const error = last?.error ?? collection(store).lastRealOf(runs)?.error;
  const tally = (await stats).storedBytes === null ? undefined : last?.tally;
  const isAdmin = await caller.may("admin");
  return (
    <Card title="Last collection" aside={current && <Badge kind="running" />}>
      {last ? (
        <Facts
          rows={[
            ["Ended", <Time cache={cache} time={last.finishedAt ?? last.startedAt} />],
            ["Kind", last.dryRun && "A dry run, which deleted nothing"],
            ["Overdue", isOverdue && OVERDUE],
            ["Failed", error && (isAdmin ? error : "An admin can see why")],
            [last.dryRun ? "Would free" : "Freed", tally && formatSize(tally.bytes)],
            [
              "Paths",
              tally &&
                `${formatCount(tally.paths)} deleted, ${formatCount(tally.expiring)} due to expire`,
            ],
            ["Repacked", tally && `${plural(last.repacked.deltas, "NAR")} as deltas`],
          ]}
        />
      ) : (
        <Empty title="None has run yet">
          {isOverdue ? OVERDUE : "Collection deletes what no path needs any more."}
        </Empty>
      )}
    </Card>
  );
}

async function showOverview(visit: Visit): Promise<View> {
  const { cache } = visit;
  const measuring = visibleStats(visit);
  const [stats, uploads, pins, lastCollection] = await Promise.all([
    measuring,
    uploadsCard(cache),
    pinsCard(cache),
    collectionCard(visit, measuring),
  ]);
  const body = (
    <>
      <div class="heading">
        <h1>Overview</h1>
        {stats.at && (
          <p class="muted">
            Measured <Time cache={cache} time={Date.parse(stats.at)} />, by the last collection.
          </p>
        )}
      </div>
      {stats.at && <Figures cache={cache} stats={stats} />}
      <History stats={stats} />
      <div class="columns">
        <div class="stack">
          {uploads}
          {pins}
        </div>
        {lastCollection}
      </div>
    </>
  );
  return { title: "Overview", section: "Overview", body };
}

export const OVERVIEW_PAGE: Route = page({
  path: "/-/:cache/overview",
  summary: "Sizes over time, uploads, pins and the last collection",
  show: showOverview,
});
