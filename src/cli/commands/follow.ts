import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Command } from "commander";
import { DAY, SECOND } from "../../codec/clock.ts";
import { invalid, messageOf } from "../../errors.ts";
import { absolutePath } from "../../nix/store-path.ts";
import type { Context } from "../context.ts";
import { stateHome } from "../files.ts";
import type { Following, Outcome } from "../follow/follower.ts";
import { Follower } from "../follow/follower.ts";
import { Journal } from "../follow/journal.ts";
import { parseSeconds } from "../input.ts";
import { storeDirectory } from "../nix/commands/evaluate.ts";
import { Nix } from "../nix/nix.ts";

const USUAL_SECONDS = { interval: 60, timeout: 15 * 60 };

interface Options extends Omit<Following, "pin" | "timeout"> {
  readonly once?: boolean;
  readonly retry?: boolean;
  readonly interval?: number;
  readonly timeout?: number;
  readonly stateDir?: string;
}

export function followCommand(context: Context): Command {
  return new Command("follow")
    .description("keep a profile at a pin's target: pull, switch, activate, and go back on failure")
    .argument("<pin>", "whoever can move it decides what this machine runs")
    .requiredOption("--profile <profile>", "the profile to switch")
    .option("--activate <command>", "a shell command to run after each switch, forwards or back")
    .option("--check <command>", "a shell command that must then succeed")
    .option("--once", "look once, and exit")
    .option("--interval <time>", "between two looks (default: 60s)", parseSeconds)
    .option("--timeout <time>", "for each of the two commands (default: 15m)", parseSeconds)
    .option("--retry", "forget which targets have failed")
    .option("--store <uri>", "the Nix store to pull into")
    .option("--state-dir <dir>", "where it remembers (default: ~/.local/state/narthex)")
    .action((pin: string, options: Options) => follow(context, pin, options));
}

async function follow(context: Context, pin: string, options: Options): Promise<void> {
  const { output } = context;
  const { interval = USUAL_SECONDS.interval, timeout = USUAL_SECONDS.timeout } = options;
  if (options.profile === "") throw invalid("--profile needs a name");
  if (interval <= 0 || timeout <= 0) throw invalid("--interval and --timeout must be more than 0");
  if (interval > DAY / SECOND)
    throw invalid("--interval is a day at most; for less often, run --once from a timer");
  context.holdTarget();
  const profile = resolve(options.profile);
  const journal = new Journal(options.stateDir ?? join(stateHome(), "narthex"), profile);
  if (options.retry) journal.forgetFailures();
  const storeDir = await new Nix({ store: options.store }).run(storeDirectory());
  const follower = new Follower(
    { ...options, pin, profile, timeout: timeout * SECOND },
    journal,
    storeDir,
    output,
  );

  let said = "";
  const report = (outcome: Outcome): void => {
    const path = absolutePath(outcome.path, storeDir);
    const text = describe(outcome, path);
    if (text !== said) output.result({ ...outcome, path }, () => text);
    said = text;
    if (options.once && ["failed", "skipped"].includes(outcome.result)) process.exitCode = 1;
  };
  const look = async (): Promise<void> => {
    const resumed = await follower.resume();
    if (resumed) report(resumed);
    const stop = new AbortController();
    report(
      await follower.catchUp(context.client({ signal: stop.signal })).finally(() => stop.abort()),
    );
  };
  if (options.once) return look();
  for (;;) {
    await look().catch((error) => {
      if (messageOf(error) !== said) output.warn(messageOf(error));
      said = messageOf(error);
    });
    // So that machines which started together do not all ask together.
    await sleep(interval * SECOND * (0.9 + Math.random() / 5));
  }
}

function describe(outcome: Outcome, path: string): string {
  if (outcome.result === "failed") return `${path}: ${outcome.reason}`;
  return {
    switched: `Switched to ${path}`,
    unchanged: `At ${path}`,
    skipped: `${path} has failed here before, and is not tried again without --retry`,
  }[outcome.result];
}
