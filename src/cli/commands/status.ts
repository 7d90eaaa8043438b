import { Command } from "commander";
import type {
  NarthexClient,
  PathReport,
  ReportedState,
  Stats,
  Status,
  Usage,
} from "../../client/index.ts";
import { mapConcurrently } from "../../codec/concurrency.ts";
import { formatSize, sumOf } from "../../codec/quantities.ts";
import { REPORTED_STATES } from "../../contract/path-states.ts";
import type { Checkup, Problem } from "../../contract/status.ts";
import { hasCode } from "../../errors.ts";
import type { Context } from "../context.ts";
import { warnOfUnknownCache } from "../identity.ts";
import { parseSeconds } from "../input.ts";
import type { Output } from "../output.ts";
import { table } from "../output.ts";
import { usageOf, usageRows } from "../usage.ts";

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
  /** By cache. It is empty if the server is too old to count. */
  readonly usage: Readonly<Record<string, Usage>>;
  readonly reports: readonly Report[];
  /** Only for a caller with a token. */
  readonly checkup: Checkup | undefined;
}

interface StatusOptions {
  readonly check?: boolean;
  readonly since?: number;
}

export function statusCommand(context: Context): Command {
  return new Command("status")
    .description("show the server's sizes, usage and backlog, and the paths that went wrong")
    .option("--check", "print only what needs a person, and exit with 1 if anything does")
    .option(
      "--since <duration>",
      "how long a refused push counts as such (default: 1d)",
      parseSeconds,
    )
    .action(async ({ check, since }: StatusOptions) => {
      const { server, http } = context.client();
      if (check) return showProblems(context.output, await server.checkup(since));
      const [checkup, status, stats, list] = await Promise.all([
        server
          .checkup(since)
          .catch((error) =>
            hasCode(error, "unauthenticated", "forbidden", "not-found")
              ? undefined
              : Promise.reject(error),
          ),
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
      const usage = await usageByCache(context, caches);
      context.output.result(
        { url: http.origin, ...status, caches, stats, usage, reports, checkup },
        describe,
      );
    });
}

function showProblems(output: Output, { problems }: Checkup): void {
  output.result({ problems }, () =>
    problems.length > 0 ? problems.map(describeProblem) : "Nothing needs attention",
  );
  if (problems.length > 0) process.exitCode = 1;
}

function describeProblem({ cache, message }: Problem): string {
  return cache ? `${cache}: ${message}` : message;
}

function checkupLines({ refusals, problems }: Checkup): string[] {
  const rows = refusals.map(({ cache, cause, count, last }) => [
    cache,
    cause,
    String(count),
    last.at,
    last.message,
  ]);
  return [
    ...(rows.length > 0
      ? ["", ...table([["REFUSED PUSHES", "CAUSE", "30 DAYS", "LAST", ""], ...rows])]
      : []),
    ...(problems.length > 0
      ? ["", "Needs attention:", ...problems.map((each) => `  ${describeProblem(each)}`)]
      : []),
  ];
}

async function usageByCache(
  context: Context,
  caches: readonly string[],
): Promise<Overview["usage"]> {
  const entries = await mapConcurrently(caches, async (cache) => {
    const usage = await usageOf(context.client({ cache }));
    return usage ? [[cache, usage] as const] : [];
  });
  return Object.fromEntries(entries.flat());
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
  const { oldestPendingAt, lastCollectionAt, heldUntil, refusals } = overview.checkup ?? {};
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
      [
        "Pending",
        oldestPendingAt ? `${pending}, the oldest since ${oldestPendingAt}` : String(pending),
      ],
      ...(refusals ? [["Refused", `${sumOf(refusals, ({ count }) => count)} in 30 days`]] : []),
      ["Rejected", String(rejected)],
      ["Unchunked", String(unchunked)],
      ["Damaged", String(damaged)],
      ["Collection", overview.gcTrouble ? `${gc}; ${GC_TROUBLES[overview.gcTrouble]}` : gc],
      ...(overview.checkup ? [["Last collection", lastCollectionAt ?? "none yet"]] : []),
      ...(heldUntil ? [["Held until", heldUntil]] : []),
    ]),
    ...(Object.keys(overview.usage).length > 0 ? ["", ...table(usageRows(overview.usage))] : []),
    ...(overview.checkup ? checkupLines(overview.checkup) : []),
    ...reports.flatMap(({ state, cache, path, reason }) => [
      "",
      `${path} is ${state} in ${cache}:`,
      `  ${reason}`,
    ]),
  ];
}
