import { Command } from "commander";
import type { NarthexClient } from "../../client/client.ts";
import { formatSize, plural } from "../../codec/quantities.ts";
import { notFound } from "../../errors.ts";
import type { StorePath } from "../../nix/store-path.ts";
import { absolutePath } from "../../nix/store-path.ts";
import type { Context } from "../context.ts";
import { collecting } from "../input.ts";
import type { Output } from "../output.ts";
import type { Links } from "../pull/links.ts";
import { replacedBy, setLinks } from "../pull/links.ts";
import type { LocalStore } from "../pull/local-store.ts";
import { openStore, pull } from "../pull/pull.ts";
import { progressBar, summaryOf } from "../pull/report.ts";
import type { Naming } from "../pull/targets.ts";
import { targetsOf } from "../pull/targets.ts";

interface Options extends Naming, Links {
  readonly store?: string;
  readonly dryRun?: boolean;
  readonly patches: boolean;
}

export function pullCommand(context: Context): Command {
  const command = new Command("pull")
    .description("fetch closures from the cache, as patches against what this machine has")
    .argument("[installable...]", "store paths, derivations or flake references; nothing is built")
    .option("--pin <name>", "also the path that this pin points at", collecting(String))
    .option("--store <uri>", "the Nix store to pull into")
    .option("-o, --out-link <link>", "point this link at the result")
    .option("--profile <profile>", "make the result this profile's new generation")
    .option("--dry-run", "list what would be fetched")
    .option("--no-patches", "download every NAR whole")
    .option("-f, --file <file>", "take the installables as attribute paths in this Nix file")
    .option("--impure", "let evaluation see the environment and mutable paths");
  return command.action(async (installables: string[], options: Options) => {
    const named = installables.length + (options.pin?.length ?? 0);
    if (named === 0 && options.file === undefined)
      command.error("error: nothing to pull: name an installable, or give --pin");
    if (options.profile !== undefined && named > 1)
      command.error("error: a profile takes one path, and several were named");
    if (options.profile === "" || options.outLink === "")
      command.error("error: a link needs a name");

    const stop = new AbortController();
    const client = context.client({ signal: stop.signal });
    const store = await openStore(client, options.store);
    try {
      await pullInto(store, client, context.output, installables, options);
    } finally {
      // After a failure, downloads may still be under way.
      stop.abort();
      await store.close();
    }
  });
}

async function pullInto(
  store: LocalStore,
  client: NarthexClient,
  output: Output,
  installables: readonly string[],
  options: Options,
): Promise<void> {
  const { dryRun = false, patches, profile, outLink } = options;
  const targets = await targetsOf(client, store, installables, options);
  const replaces = replacedBy(store, options);
  const pulled = await pull(client, store, targets, {
    dryRun,
    patches,
    replaces,
    onProgress: progressBar(output),
  });
  const links = !dryRun && (profile !== undefined || outLink !== undefined);
  if (links && pulled.outputs) await setLinks(store, pulled.outputs, options);

  const spell = (path: StorePath): string => absolutePath(path, store.storeDir);
  const { paths, missing, toBuild, downloadedBytes, fileBytes } = pulled;
  const seconds = process.uptime();
  const report = {
    dryRun,
    paths: paths.map((each) => ({ ...each, path: spell(each.path) })),
    outputs: pulled.outputs?.map(spell) ?? null,
    missing: missing.map(spell),
    toBuild: toBuild.map(spell),
    ...{ downloadedBytes, fileBytes, seconds },
  };
  output.result(report, () => [
    ...(dryRun ? report.paths.map(({ path }) => path) : []),
    ...(toBuild.length > 0 ? [`Nix will still build ${plural(toBuild.length, "derivation")}`] : []),
    dryRun
      ? `Would pull ${plural(paths.length, "path")}, which have ${formatSize(fileBytes)} without patches`
      : summaryOf(pulled, seconds),
  ]);
  if (missing.length > 0) throw notFound(`the cache lacks ${report.missing.join(", ")}`);
  if (links && !pulled.outputs)
    throw notFound("the cache lacks the result, so no link was changed; build it with nix build");
}
