import { Command } from "commander";
import type { PathDescription } from "../../client/index.ts";
import { mapConcurrently } from "../../codec/concurrency.ts";
import { formatSize, plural } from "../../codec/quantities.ts";
import { invalid, notFound } from "../../errors.ts";
import type { Context } from "../context.ts";
import { table } from "../output.ts";
import { locate, PATH_HELP } from "../store-paths.ts";

export function infoCommand(context: Context): Command {
  return new Command("info")
    .description("show what the cache knows of a path; fails if it does not have it")
    .argument("<path>", PATH_HELP)
    .action(async (path: string) => {
      context.output.result(await context.client().queries.info(locate(path).path), describe);
    });
}

function describe(info: PathDescription): string[] {
  const rows = (label: string, values: readonly (string | null)[]): string[][] =>
    values.filter((value) => value !== null).map((value, index) => [index ? "" : label, value]);
  const { root } = info;
  return table([
    ["Path", info.path],
    ["State", info.state],
    ["Pushed", info.pushedAt],
    ["NAR hash", info.narHash],
    ["NAR size", formatSize(info.narSize)],
    ["Compressed", formatSize(info.storedSize)],
    ...rows("Stored", [
      info.form
        ? `${formatSize(info.ownSize ?? 0)}, ${info.form === "delta" ? "as a delta" : "whole"}`
        : null,
    ]),
    ...rows("Leans on", [info.leansOn ?? null]),
    ...rows("Root", [
      root && `${root.type} ${root.type === "symlink" ? root.target : root.digest}`,
    ]),
    ...rows("Deriver", [info.deriver]),
    ...rows("System", [info.system]),
    ...rows("CA", [info.ca]),
    ...rows("References", info.references),
    ...rows("Signatures", info.signatures),
  ]);
}

export function closureCommand(context: Context): Command {
  return new Command("closure")
    .description("list a path and all that it depends on, each before its references")
    .argument("<path>", PATH_HELP)
    .action(async (path: string) => {
      const { output } = context;
      const closure = await context.client().queries.closure(locate(path).path);
      output.result(closure, ({ paths }) => paths);
      if (output.isJson) return;
      warnOfMissing(context, closure.missing);
      const { paths, narSize, storedSize } = closure;
      output.note(
        `${plural(paths.length, "path")}, ${formatSize(narSize)} (${formatSize(storedSize)} compressed)`,
      );
    });
}

export function whyCommand(context: Context): Command {
  return new Command("why")
    .description("show a shortest chain of references from one path to another")
    .argument("<path>", PATH_HELP)
    .argument("<dependency>", "likewise")
    .action(async (path: string, dependency: string) => {
      const chain = await context.client().queries.why(locate(path).path, locate(dependency).path);
      if (chain.length === 0) {
        throw notFound(`${path} does not depend on ${dependency}, as far as this cache knows`);
      }
      context.output.result({ chain }, () =>
        chain.map((link, depth) => (depth ? `${"   ".repeat(depth - 1)}└─ ${link}` : link)),
      );
    });
}

export function logCommand(context: Context): Command {
  return new Command("log")
    .description("print the build log of a path or a derivation")
    .argument("<path>", PATH_HELP)
    .action((path: string) =>
      context.output.bytes(context.client().queries.readLog(locate(path).path)),
    );
}

export function exportCommand(context: Context): Command {
  return new Command("export")
    .description("write paths with their closures, for nix-store --import")
    .argument("<paths...>", PATH_HELP)
    .action(async (paths: string[]) => {
      if (process.stdout.isTTY) {
        throw invalid("the export is binary: send it to a file, or pipe it to nix-store --import");
      }
      const { queries } = context.client();
      const closures = await mapConcurrently(paths, (path) => queries.closure(locate(path).path));
      warnOfMissing(context, new Set(closures.flatMap(({ missing }) => missing)));
      await context.output.bytes(queries.export(...closures));
    });
}

function warnOfMissing({ output }: Context, missing: Iterable<string>): void {
  for (const path of missing) output.warn(`${path} is needed, and is not in this cache`);
}
