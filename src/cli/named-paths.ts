import type { Command } from "commander";
import type { NarthexClient } from "../client/client.ts";
import type { PathHash, StorePath } from "../nix/store-path.ts";
import type { Context } from "./context.ts";
import { readStdin } from "./input.ts";
import { listedIn } from "./listing.ts";
import { pathOrHashIn } from "./store-paths.ts";

/** For a command that takes paths of a cache as arguments, or from standard input. */
export function takingPaths(command: Command): Command {
  return command
    .argument(
      "[path...]",
      "store paths, their hash parts, or links such as ./result; - reads stdin",
    )
    .option("--stdin", "read paths from standard input");
}

/** `verb` says what is to be done with them. */
export async function namedPaths(
  context: Context,
  command: Command,
  verb: string,
  { server }: NarthexClient = context.client(),
): Promise<(StorePath | PathHash)[]> {
  const given = command.args;
  // Never unasked: with an empty variable, a loop would lose the rest of its own input.
  const asksForStdin = command.opts().stdin || given.includes("-");
  const piped = asksForStdin ? listedIn(await readStdin()) : [];
  const named = [...given.filter((each) => each !== "-"), ...piped];
  if (named.length === 0 && !asksForStdin)
    command.error(`error: nothing to ${verb}: name a path, or - for standard input`);
  if (named.length === 0) context.output.warn(`standard input named nothing to ${verb}`);
  const { storeDir } = await server.cache();
  return [...new Set(named.map((path) => pathOrHashIn(path, storeDir)))];
}
