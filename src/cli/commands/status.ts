import { Command } from "commander";
import type {
  NarthexClient,
  PathReport,
  ReportedState,
  Stats,
  Status,
} from "../../client/index.ts";
import { formatSize } from "../../codec/quantities.ts";
import { REPORTED_STATES } from "../../contract/path-states.ts";
import type { Context } from "../context.ts";
import { warnOfUnknownCache } from "../identity.ts";
import { table } from "../output.ts";

const MAX_REPORTS_PER_STATE = 100;

const GC_TROUBLES = {
  failed: "the last one met an error, which `narthex gc` will show",
  overdue: "one is long overdue; check that the Worker's cron and queue are running",
} as const;

type Report = PathReport & { readonly cache: string; readonly state: ReportedState };

interface Overview extends Status {
  readonly url: string;
  readonly caches: readonly string[];
  readonly stats: Stats;
  readonly reports: readonly Report[];
}

export function statusCommand(context: Context): Command {
  return new Command("status")
    .description("show the server's sizes and backlog, and the paths that went wrong")
    .action(async () => {
      const { server, http } = context.client();
      const [status, stats, list] = await Promise.all([
        server.status(),
        server.stats(),
        server.caches(),
      ]);
      const caches = list.caches.map(({ name }) => name);
      warnOfUnknownCache(context.output, context.target(), caches);
      const reports: Report[] = [];
      for (const state of REPORTED_STATES.filter((each) => status[each] > 0)) {
        for (const cache of caches)
          reports.push(...(await firstReports(context.client({ cache }), state)));
      }
      context.output.result({ url: http.origin, ...status, caches, stats, reports }, describe);
    });
}

async function firstReports(
  { retention, http }: NarthexClient,
  state: ReportedState,
): Promise<Report[]> {
  const reports: Report[] = [];
  for await (const report of retention.reports(state)) {
    if (reports.push({ cache: http.cache, state, ...report }) === MAX_REPORTS_PER_STATE) break;
  }
  return reports;
}

function describe(overview: Overview): string[] {
  const { url, caches, stats, pending, rejected, unchunked, damaged, gc, reports } = overview;
  const stored =
    stats.storedBytes === null
      ? ""
      : `, stored in ${formatSize(stats.contentBytes ?? stats.storedBytes)}`;
  const passing = (
    [
      ["Staged", stats.stagedBytes],
      ["Awaiting deletion", stats.awaitingDeletionBytes],
    ] as const
  ).flatMap(([label, bytes]) => (bytes ? [[label, formatSize(bytes)]] : []));
  const size = `${stats.paths}, ${formatSize(stats.narBytes)} of NARs${stored} (as of ${stats.at})`;
  return [
    ...table([
      ["Server", url],
      ["Caches", caches.join(" ") || "none that you may read"],
      ["Paths", stats.at ? size : "not counted until the first collection"],
      ...passing,
      ["Pending", String(pending)],
      ["Rejected", String(rejected)],
      ["Unchunked", String(unchunked)],
      ["Damaged", String(damaged)],
      ["Collection", overview.gcTrouble ? `${gc}; ${GC_TROUBLES[overview.gcTrouble]}` : gc],
    ]),
    ...reports.flatMap(({ state, cache, path, reason }) => [
      "",
      `${path} is ${state} in ${cache}:`,
      `  ${reason}`,
    ]),
  ];
}
