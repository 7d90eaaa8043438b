import { Command } from "commander";
import { formatSize, plural } from "../../codec/quantities.ts";
import { invalid } from "../../errors.ts";
import type { Context } from "../context.ts";
import { Importer, type ImportReport } from "../import/importer.ts";
import { openSource } from "../import/open.ts";
import { narsIn, readStoreDir } from "../import/reading.ts";
import { readStdin } from "../input.ts";
import { listedIn } from "../listing.ts";
import { announce } from "../push/destination.ts";
import { withJobs, withNoWait } from "../push/options.ts";
import { Progress } from "../push/progress.ts";
import { Pusher, type PushSettings } from "../push/pusher.ts";
import { pathHashIn } from "../store-paths.ts";

interface Options extends PushSettings {
  readonly netrc?: string;
}

const CREDENTIALS = `
A web cache's token comes from NARTHEX_SOURCE_TOKEN or netrc. An S3 bucket's keys come from
AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or from ~/.aws/credentials.`;

export function importCommand(context: Context): Command {
  const command = new Command("import")
    .description("copy another binary cache in, without Nix; run it again to resume")
    .argument("<source>", "a file://, s3:// or https:// cache")
    .argument("[path...]", "only these closures, as a web cache needs; - reads stdin")
    .addHelpText("after", CREDENTIALS);
  return withNoWait(withJobs(command))
    .option("--netrc <file>", "the netrc that has the source's password")
    .option("--dry-run", "only count the paths that would be copied")
    .action((address: string, paths: string[], options: Options) =>
      importFrom(context, address, paths, options),
    );
}

async function importFrom(
  context: Context,
  address: string,
  given: readonly string[],
  settings: Options,
): Promise<void> {
  const { output } = context;
  const source = openSource(address, settings.netrc);
  if (given.length === 0 && !source.list) {
    throw invalid("a web cache cannot be listed; name the paths whose closures to import");
  }
  const piped = given.includes("-") ? listedIn(await readStdin()) : [];
  const named = [...given.filter((each) => each !== "-"), ...piped];
  const storeDir = await readStoreDir(source);
  const realisations = named.flatMap((each) => realisationKeyOf(each) ?? []);
  const hashes = named.flatMap((each) =>
    realisationKeyOf(each) ? [] : pathHashIn(each, storeDir),
  );

  const progress = new Progress(output);
  const client = context.client({ fetch: progress.fetch });
  const pusher = await Pusher.open(client, narsIn(source, storeDir), progress);
  await announce(output, context.target(), pusher.cache, { ...settings, mayAsk: true });
  const importer = new Importer({ source, storeDir, client, pusher, settings, output });
  const { report } = importer;
  try {
    if (given.length === 0 && source.list) await importer.everything(source.list);
    else await importer.closures(hashes, realisations);
  } finally {
    for (const { path, reason } of report.failed) {
      output.note(`narthex: cannot import ${path}: ${reason}`);
    }
  }
  const { dryRun = false } = settings;
  const { sentBytes } = progress;
  output.result({ source: source.name, url: client.url, dryRun, ...report, sentBytes }, describe);
  if (report.failed.length > 0) process.exitCode = 1;
  else if (report.imported + report.present === 0) output.warn("there was no path to import");
}

/** Takes the id that `nix realisation info` prints, or a key in a cache. */
function realisationKeyOf(text: string): string | undefined {
  if (text.startsWith("sha256:")) return `realisations/${text}.doi`;
  return /^(realisations|build-trace-v2)\//.test(text) ? text : undefined;
}

function describe(report: ImportReport & { url: string; dryRun: boolean }): string {
  const { url, dryRun, imported, present, signed, logs, realisations, pending } = report;
  const amount = `${plural(imported, "path")} (${formatSize(report.narBytes)})`;
  return [
    `${dryRun ? "Would import" : "Imported"} ${amount} to ${url}`,
    present > 0 && `${present} already there`,
    signed > 0 && `${signed} gained signatures`,
    logs > 0 && plural(logs, "log"),
    realisations > 0 && plural(realisations, "realisation"),
    pending > 0 && `${pending} served but not yet ingested`,
    report.absent.length > 0 && `${plural(report.absent.length, "reference")} not in the source`,
    report.failed.length > 0 && `${report.failed.length} failed`,
  ]
    .filter(Boolean)
    .join("; ");
}
