import { Command } from "commander";
import type { RetentionMethods } from "../../client/retention.ts";
import { inBatches } from "../../codec/concurrency.ts";
import { MAX_PATHS_PER_DELETE } from "../../contract/retention.ts";
import { hasCode } from "../../errors.ts";
import type { Context } from "../context.ts";
import { readStdin } from "../input.ts";
import { pathOrHashIn } from "../store-paths.ts";

interface RmOptions {
  readonly referrers?: boolean;
  readonly dryRun?: boolean;
  readonly stdin?: boolean;
}

export function rmCommand(context: Context): Command {
  const command = new Command("rm")
    .description("delete paths from the cache, or none if any is refused")
    .argument(
      "[path...]",
      "store paths, their hash parts, or links such as ./result; - reads stdin",
    )
    .option("--referrers", "also delete all that depends on them")
    .option("--dry-run", "check, and list what would be deleted")
    .option("--stdin", "read paths from standard input");
  return command.action(async (given: string[], options: RmOptions) => {
    const { output } = context;
    const asksForStdin = options.stdin || given.includes("-");
    const isPiped = asksForStdin || (given.length === 0 && !process.stdin.isTTY);
    const piped = isPiped ? (await readStdin()).split(/\s+/).filter(Boolean) : [];
    const named = [...given.filter((each) => each !== "-"), ...piped];
    if (named.length === 0 && !asksForStdin)
      command.error("error: nothing to delete: name a path, or pipe store paths in");
    if (named.length === 0) output.warn("standard input named nothing to delete");

    const { retention, server } = context.client();
    const { storeDir } = await server.cache();
    const paths = [...new Set(named.map((path) => pathOrHashIn(path, storeDir)))];
    const deleted: string[] = [];
    const report = (): void =>
      output.result({ deleted }, () =>
        deleted.map((path) => `${options.dryRun ? "Would delete" : "Deleted"} ${path}`),
      );
    try {
      for await (const some of deleteInTurns(retention, paths, options)) deleted.push(...some);
    } catch (error) {
      if (deleted.length > 0) report();
      throw error;
    }
    report();
  });
}

/** What is too much for one request is checked as a whole, and then deleted in turns, referrers first. */
async function* deleteInTurns(
  retention: RetentionMethods,
  paths: readonly string[],
  options: RmOptions,
): AsyncGenerator<string[]> {
  if (paths.length === 0) return;
  try {
    return yield (await retention.deletePaths(paths, options)).deleted;
  } catch (error) {
    if (options.dryRun || !hasCode(error, "too-large")) throw error;
  }
  const planned = await retention.deletePaths(paths, { ...options, dryRun: true });
  for await (const some of inBatches(planned.deleted, MAX_PATHS_PER_DELETE))
    yield (await retention.deletePaths(some)).deleted;
}
