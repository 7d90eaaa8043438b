import { Command } from "commander";
import type { RetentionMethods } from "../../client/retention.ts";
import { inBatches } from "../../codec/concurrency.ts";
import { MAX_PATHS_PER_DRY_RUN } from "../../contract/retention.ts";
import { hasCode, invalid, NarthexError } from "../../errors.ts";
import type { Context } from "../context.ts";
import { readStdin } from "../input.ts";
import { pathOrHashIn } from "../store-paths.ts";

/** Each path costs the server about fourteen bucket calls, so a turn takes about a minute. */
const TURN = 200;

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
    // Never unasked: with an empty variable, a loop would lose the rest of its own input.
    const asksForStdin = options.stdin || given.includes("-");
    const piped = asksForStdin ? (await readStdin()).split(/\s+/).filter(Boolean) : [];
    const named = [...given.filter((each) => each !== "-"), ...piped];
    if (named.length === 0 && !asksForStdin)
      command.error("error: nothing to delete: name a path, or - for standard input");
    if (named.length === 0) output.warn("standard input named nothing to delete");

    const { retention, server } = context.client();
    const { storeDir } = await server.cache();
    const paths = [...new Set(named.map((path) => pathOrHashIn(path, storeDir)))];
    if (paths.length > MAX_PATHS_PER_DRY_RUN)
      throw invalid(
        `one deletion takes ${MAX_PATHS_PER_DRY_RUN} paths, and these are ${paths.length}`,
      );
    const deleted: string[] = [];
    const report = (): void =>
      output.result({ deleted, dryRun: options.dryRun }, () =>
        deleted.map((path) => `${options.dryRun ? "Would delete" : "Deleted"} ${path}`),
      );
    try {
      for await (const some of deleteInTurns(retention, paths, options)) deleted.push(...some);
    } catch (error) {
      if (deleted.length > 0) report();
      if (hasCode(error, "not-found") && error.message === "not found")
        throw new NarthexError(
          "unsupported",
          "the server is older than this command; deploy the new one",
        );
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
  if (options.dryRun || (!options.referrers && paths.length <= TURN))
    return yield (await retention.deletePaths(paths, options)).deleted;
  const planned = await retention.deletePaths(paths, { ...options, dryRun: true });
  for await (const some of inBatches(planned.deleted, TURN))
    yield (await retention.deletePaths(some)).deleted;
}
