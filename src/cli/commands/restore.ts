import { Command } from "commander";
import { inBatches } from "../../codec/concurrency.ts";
import { MAX_PATHS_PER_DELETE } from "../../contract/retention.ts";
import type { Context } from "../context.ts";
import { namedPaths, takingPaths } from "../named-paths.ts";

/** Each is decoded once to be sure of it, so a turn takes a minute or so. */
const TURN = 100;

export function restoreCommand(context: Context): Command {
  const command = takingPaths(new Command("restore"))
    .description(
      "bring back deleted or expired paths, with what they refer to, while their bytes last",
    )
    .option("--dry-run", "check, and list what would come back");
  return command.action(async (_, { dryRun }: { dryRun?: boolean }) => {
    const { output } = context;
    const { retention } = context.client();
    const paths = await namedPaths(context, command, "restore");
    const planned =
      paths.length > 0 ? (await retention.restorePaths(paths, { dryRun: true })).restored : [];
    if (paths.length > 0 && planned.length === 0) output.warn("the cache has all of these already");
    const restored = dryRun ? planned : [];
    try {
      for await (const some of inBatches(dryRun ? [] : planned, TURN))
        restored.push(...(await retention.restorePaths(some)).restored);
    } finally {
      output.result({ restored, dryRun }, () =>
        restored.map((path) => `${dryRun ? "Would restore" : "Restored"} ${path}`),
      );
    }
  });
}

export function unbanCommand(context: Context): Command {
  return changing(context, "unban", "Unbanned", "had no ban").description(
    "let paths be pushed with any NAR again",
  );
}

export function dismissCommand(context: Context): Command {
  return changing(context, "dismiss", "Dismissed", "had not been rejected").description(
    "stop reporting rejected paths",
  );
}

function changing(
  context: Context,
  name: "unban" | "dismiss",
  done: string,
  otherwise: string,
): Command {
  const command = takingPaths(new Command(name));
  return command.action(async () => {
    const named = await namedPaths(context, command, name);
    const paths: string[] = [];
    for await (const some of inBatches(named, MAX_PATHS_PER_DELETE))
      paths.push(...(await context.client().retention[name](some)).paths);
    context.output.result({ paths }, () => paths.map((path) => `${done} ${path}`));
    for (const each of named.filter((path) => !paths.some((changed) => changed.includes(path))))
      context.output.warn(`${each} ${otherwise}`);
  });
}
