import { Command, Option } from "commander";
import type { FileDifference, NodeDescription, PathSummary } from "../../client/index.ts";
import { splitLocation } from "../../client/queries.ts";
import { toArray } from "../../codec/concurrency.ts";
import { formatSize } from "../../codec/quantities.ts";
import type { Order } from "../../contract/queries.ts";
import { ORDERS } from "../../contract/queries.ts";
import { invalid, quote } from "../../errors.ts";
import type { Context } from "../context.ts";
import { table } from "../output.ts";
import { locate, PATH_HELP } from "../store-paths.ts";

const FILE_HELP = "a store path or its hash part, then the file's place beneath it";

export function lsCommand(context: Context): Command {
  return new Command("ls")
    .description("list a directory of a path, or list and search the cache's paths")
    .argument("[what...]", `${FILE_HELP}; or words of a name`)
    .option("-l, --long", "show sizes too")
    .addOption(
      new Option("--sort <order>", "for the cache's paths (default: by hash)").choices(ORDERS),
    )
    .action(async (words: string[], { long, sort }: { long?: boolean; sort?: Order }) => {
      const what = words.join(" ");
      const { queries } = context.client();
      if (!words.some(isLocation)) {
        const paths = await (sort
          ? sortedPaths(context, sort, what)
          : toArray(queries.paths(what)));
        context.output.result({ paths }, () => table(paths.map((each) => pathRow(each, long))));
        if (what && paths.length === 0 && context.output.isChatty) {
          context.output.note(`No path matches ${quote(what)}`);
        }
        return;
      }
      if (sort) throw invalid("--sort is for the cache's paths, and not for a directory");
      if (words.length > 1) throw invalid("ls takes one path, or words of a name");
      const { path, subpath } = locate(what);
      context.output.result(await queries.stat(path, subpath), (listing) => {
        const entries =
          listing.type === "directory"
            ? listing.entries
            : [{ ...listing, name: listing.subpath || path }];
        return table(entries.map((entry) => (long ? longRow(entry) : [entry.name])));
      });
    });
}

/** No name has a slash in it, but a store path that ends within its hash is searched for. */
function isLocation(word: string): boolean {
  return (
    Boolean(splitLocation(word)) || (word.includes("/") && !/^\/.*\bstore\/\w{1,31}$/.test(word))
  );
}

async function sortedPaths(context: Context, sort: Order, search: string): Promise<PathSummary[]> {
  const pages = await toArray(context.client().queries.sortedPaths(sort, search));
  if (pages.some(({ scope }) => scope && scope !== "all"))
    context.output.warn(
      "the cache is too large to sort whole, so this is only its first paths, or is in order only in parts",
    );
  return pages.flatMap(({ paths }) => paths);
}

function pathRow({ path, narSize, pushedAt }: PathSummary, long: boolean | undefined): string[] {
  return long ? [pushedAt.slice(0, 10), formatSize(narSize).padStart(10), path] : [path];
}

function longRow(entry: NodeDescription & { name: string }): string[] {
  switch (entry.type) {
    case "directory":
      return ["dr-xr-xr-x", "", entry.name];
    case "symlink":
      return ["lrwxrwxrwx", "", `${entry.name} -> ${entry.target}`];
    case "file":
      return [
        entry.executable ? "-r-xr-xr-x" : "-r--r--r--",
        formatSize(entry.size).padStart(10),
        entry.name,
      ];
  }
}

export function catCommand(context: Context): Command {
  return new Command("cat")
    .description("print one file of a path")
    .argument("<file>", FILE_HELP)
    .action(async (file: string) => {
      const { path, subpath } = locate(file);
      await context.output.bytes(context.client().queries.readFile(path, subpath));
    });
}

export function diffCommand(context: Context): Command {
  return new Command("diff")
    .description("list the files that differ between two paths")
    .argument("<before>", PATH_HELP)
    .argument("<after>", "likewise")
    .action(async (before: string, after: string) => {
      const { queries } = context.client();
      const differences = await toArray(queries.diff(locate(before).path, locate(after).path));
      context.output.result({ differences }, () => table(differences.map(differenceRow)));
    });
}

function differenceRow({ change, subpath, before, after }: FileDifference): string[] {
  const sides = [before, after].filter((node) => node !== null).map(sketch);
  return [change, subpath || ".", sides.join(" → ")];
}

function sketch(node: NodeDescription): string {
  if (node.type === "directory") return "directory";
  if (node.type === "symlink") return `symlink to ${node.target}`;
  return formatSize(node.size) + (node.executable ? ", executable" : "");
}
