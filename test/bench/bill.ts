import { DAY } from "../../src/codec/clock.ts";
import { sumOf } from "../../src/codec/quantities.ts";
import { CRON_INTERVAL } from "../../src/store/dispatch/cron.ts";
import { report, reportRatio } from "./bench.ts";
import { countMonth, TEAM } from "./month.ts";

/** Cloudflare's prices in dollars, without the plan or its free allowances. */
export const PRICES = {
  writes: 4.5e-6,
  lists: 4.5e-6,
  reads: 0.36e-6,
  messages: 1.2e-6,
  request: 0.3e-6,
  cpuSecond: 0.02e-3,
  byteMonth: 0.015e-9,
  logByte: 0.25e-9,
};

/** A line of the access log, with what Cloudflare wraps it in. */
const LOG_BYTES = 500;

/** An upload, and a replaced pack, stay for the grace period and half an interval of collection. */
const LINGERING_DAYS = 1.5;

/** An assumption. An isolate saves its usage figures once for each burst of requests. */
const PATHS_A_BURST = 50;

export const priceOf = (calls) =>
  sumOf(Object.entries(calls), ([kind, count]) => count * PRICES[kind]);

/** From the histories' measured bytes and CPU, in equal parts, and a month's counted calls. */
export async function reportBill(histories) {
  const perNarByte = (amountOf) =>
    sumOf(histories, (each) => amountOf(each) / each.narBytes) / histories.length;
  const zstdShare = perNarByte(({ zstdBytes }) => zstdBytes);
  const month = await countMonth(zstdShare);
  if (!month) return report("Monthly bill", "needs the test vectors: set NARTHEX_VECTORS");
  const { counted, derivedWrites, paths } = month;
  const pulls = (paths * TEAM.pulled) / TEAM.pushed;
  const bursts = (paths + pulls) / PATHS_A_BURST;
  const kept = (share, days) => (TEAM.pushed * share * days * PRICES.byteMonth) / 30;
  const cpu = (work, bytes) =>
    Math.max(
      perNarByte((each) => each.cpu[work]),
      0,
    ) *
    bytes *
    PRICES.cpuSecond;
  const requests = 4 * paths + 2 * pulls;
  // Each is Narthex's, and a plain cache's.
  const rows = {
    Storage: [
      kept(
        perNarByte(({ storedBytes }) => storedBytes),
        TEAM.keptDays,
      ),
      kept(zstdShare, TEAM.keptDays),
    ],
    "Staging and replaced packs": [kept(zstdShare, 2 * LINGERING_DAYS), 0],
    "Calls and messages: pushes and ingestion": [
      priceOf(counted.pushes),
      priceOf({ writes: 2 * paths, reads: 2 * paths }),
    ],
    "Calls: pulls, all cold": [priceOf(counted.pulls), priceOf({ reads: 2 * pulls })],
    "Calls: recording use": [priceOf(counted.use), 0],
    "Calls: saving usage figures": [priceOf({ reads: bursts, writes: bursts }), 0],
    "Calls and messages: collection, expiry and repacking": [priceOf(counted.collection), 0],
    "Calls and messages: the cron": [
      priceOf(counted.cron) + ((30 * DAY) / CRON_INTERVAL) * PRICES.request,
      0,
    ],
    "CPU: pushes and ingestion": [cpu("push", TEAM.pushed) + cpu("ingestion", TEAM.pushed), 0],
    "CPU: collection": [cpu("collection", TEAM.pushed), 0],
    "CPU: pulls, all cold": [cpu("pull", TEAM.pulled), 0],
    Requests: [requests * PRICES.request, requests * PRICES.request],
    Logs: [(requests + paths) * LOG_BYTES * PRICES.logByte, 0],
  };
  const [ours, plain] = [0, 1].map((side) => sumOf(Object.values(rows), (row) => row[side]));
  const dollars = (amount) => `$${amount.toFixed(3)}`;
  reportRatio("Monthly bill", ours, ["a plain R2 cache", plain], 0.8, dollars);
  const lists = sumOf([counted.pushes, counted.collection], ({ lists }) => lists * PRICES.lists);
  const avoidable =
    lists + derivedWrites * PRICES.writes + rows["Calls and messages: the cron"][0] + rows.Logs[0];
  const bare = "The same if the cron, the logs, all lists, the catalogs and the index were free";
  reportRatio(bare, ours - avoidable, ["a plain R2 cache", plain], undefined, dollars);

  const monthly = rows.Storage.map((cost) => (cost * 30) / TEAM.keptDays);
  const monthsFor = (ratio) =>
    (ours - rows.Storage[0] - ratio * (plain - rows.Storage[1])) /
    (ratio * monthly[1] - monthly[0]);
  report(
    "Months kept at which the bills are equal, and at which the target is met",
    `${monthsFor(1).toFixed(1)}; ${monthsFor(0.8).toFixed(1)}`,
  );
  return () => {
    console.log("\n| A month | Narthex | Plain R2 cache |\n|---|---|---|");
    for (const [name, row] of Object.entries({ ...rows, Total: [ours, plain] }))
      console.log(`| ${name} | ${row.map(dollars).join(" | ")} |`);
  };
}
