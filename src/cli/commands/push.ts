import { Command, Option } from "commander";
import type { Context } from "../context.ts";
import { readStdin } from "../input.ts";
import { listedIn, listedInArgument } from "../listing.ts";
import { type PushOptions, withNoWait, withPushOptions } from "../push/options.ts";
import { describePush, reportFailures } from "../push/report.ts";
import { PushSession } from "../push/session.ts";

export function pushCommand(context: Context): Command {
  const command = new Command("push")
    .description("send closures to the cache, without the chunks that it already has")
    .argument("[installable...]", "store paths, result links or flake references; - reads stdin");
  const buildClosure = new Option(
    "--build-closure",
    "also send the derivations, and those of their inputs that this machine has",
  );
  return withNoWait(withPushOptions(command))
    .option("--dry-run", "build, and list what would be sent")
    .option("--no-closure", "send only the paths that are named, without their references")
    .addOption(buildClosure.conflicts("closure"))
    .option("-L, --print-build-logs", "show the log of each build, as Nix does")
    .option("--stdin", "read installables from standard input, as Nix prints them")
    .option("--flake-inputs", "also send each flake's source and inputs")
    .option("-f, --file <file>", "take the installables as attribute paths in this Nix file")
    .option("--impure", "let evaluation see the environment and mutable paths")
    .action(async (given: string[], options: PushOptions & { stdin?: boolean }) => {
      const { output } = context;
      const session = new PushSession(context, { ...options, warnsOfFilters: true }, output);
      const asksForStdin = options.stdin || given.includes("-");
      const namesNothing = given.length === 0 && options.file === undefined;
      const installables = given.filter((each) => each !== "-").flatMap(listedInArgument);
      const piped = asksForStdin || (namesNothing && !process.stdin.isTTY) ? await readStdin() : "";
      const listed = listedIn(piped, (entry, reason) => session.noteFailure(entry, reason));
      const isBlank = listed.length + session.report().failed.length === 0;
      if (namesNothing && !asksForStdin && isBlank) {
        command.error("error: nothing to push: name an installable, or pipe store paths in");
      }
      if (asksForStdin && isBlank) output.warn("standard input named nothing to push");
      await session.announce({ mayAsk: true });
      await session.push([...installables, ...listed]);
      const report = session.report();
      output.result(report, describePush);
      reportFailures(output, report);
    });
}
