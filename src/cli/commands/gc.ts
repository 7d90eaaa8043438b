import { Command, Option } from "commander";
import type { Collection } from "../../client/index.ts";
import { SECOND } from "../../codec/clock.ts";
import { formatSize } from "../../codec/quantities.ts";
import { conflict, NarthexError } from "../../errors.ts";
import type { Context } from "../context.ts";
import { parseSeconds } from "../input.ts";
import { table } from "../output.ts";

interface GcOptions {
  readonly dryRun?: boolean;
  readonly grace?: number;
  readonly wait: boolean;
  readonly hold?: number;
  readonly release?: boolean;
}

export function gcCommand(context: Context): Command {
  return new Command("gc")
    .description(
      "expire paths by the retention settings, repack old versions, and free what nothing uses",
    )
    .option("--dry-run", "only report what would go")
    .option(
      "--grace <duration>",
      "replace the grace periods for this run, such as 1h or 0",
      parseSeconds,
    )
    .option("--no-wait", "return once it has started")
    .addOption(
      new Option(
        "--hold <duration>",
        "do not collect, but keep anything from being deleted for so long, as a backup needs",
      )
        .argParser(parseSeconds)
        .conflicts(["dryRun", "grace", "release"]),
    )
    .addOption(
      new Option("--release", "end that hold; it fails if the hold has lapsed").conflicts([
        "dryRun",
        "grace",
      ]),
    )
    .action(async ({ dryRun, grace, wait, hold, release }: GcOptions) => {
      if (hold !== undefined) return beginHold(context, hold);
      if (release) return endHold(context);
      const { output } = context;
      const { maintenance } = context.client();
      const started = await maintenance.startCollection({ dryRun, graceSeconds: grace });
      if (!wait) return output.result(started, ({ id }) => `Started the collection ${id}`);
      const report = await maintenance.awaitCollection(started.id, ({ phase }) =>
        output.progress(`Collecting: ${phase}`),
      );
      output.result(report, describe);
      if (report.error)
        throw new NarthexError(
          "unavailable",
          `the collection could not do all of its work: ${report.error}`,
        );
    });
}

async function beginHold(context: Context, seconds: number): Promise<void> {
  const { maintenance, http } = context.client();
  const hold = await maintenance.hold(seconds);
  for (
    let runs = await maintenance.collections();
    runs.current;
    runs = await maintenance.collections()
  ) {
    context.output.progress(`Waiting for the collection that is running: ${runs.current.phase}`);
    await http.clock.sleep(SECOND);
  }
  context.output.result(
    hold,
    () => `Nothing is deleted until ${hold?.until}, or until \`narthex gc --release\``,
  );
}

async function endHold(context: Context): Promise<void> {
  const hold = await context.client().maintenance.release();
  if (!hold || hold.hasLapsed) {
    const fate = hold ? `the hold lapsed at ${hold.until}` : "there was no hold";
    throw conflict(`${fate}, so a backup that was being made may be incomplete`);
  }
  context.output.result(hold, () => "Released the hold");
}

function describe({ dryRun, removed, repacked, expiring }: Collection): string[] {
  const rows = [
    ["Paths removed", removed.paths],
    ["Paths flagged to expire", removed.expiring],
    ["NARs", removed.nars],
    ["Staged uploads", removed.uploads],
    ["Logs and realisations", removed.attachments],
    ["Packs", removed.packs ?? 0],
    ["Directories", removed.dirs],
    ["Blobs", removed.blobs],
    ["Chunks", removed.chunks],
  ] as const;
  const changes = [
    ["Packed from format 1", repacked?.packed],
    ["Encoded as deltas", repacked?.deltas],
    ["Made whole again", repacked?.restored],
    ["Rewritten for sharing", repacked?.shared],
    ["Failed; see the Worker's log", repacked?.failed],
  ].flatMap(([name, count]) => (count ? [[`  ${name}`, String(count)]] : []));
  return [
    `${dryRun ? "A collection would free" : "Freed"} ${formatSize(removed.bytes)}`,
    ...table(rows.map(([name, count]) => [`  ${name}`, String(count)])),
    ...(changes.length > 0 ? ["Repacked NARs", ...table(changes)] : []),
    ...(expiring.length > 0 ? ["Expiring:", ...expiring.map((path) => `  ${path}`)] : []),
  ];
}
