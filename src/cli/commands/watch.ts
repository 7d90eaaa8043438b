import { setTimeout as sleep } from "node:timers/promises";
import { Command } from "commander";
import { SECOND } from "../../codec/clock.ts";
import { messageOf } from "../../errors.ts";
import type { Context } from "../context.ts";
import { Nix, showConfig } from "../nix/index.ts";
import { Declined, likelierCaches } from "../push/destination.ts";
import { type PushOptions, withNoWait, withPushOptions } from "../push/options.ts";
import { describePush, reportFailures } from "../push/report.ts";
import { PushSession } from "../push/session.ts";
import { daemonStanding } from "../setup/daemon.ts";
import { runChild } from "../watch/child.ts";
import { hookFolders, placeHook } from "../watch/hook-place.ts";

const POLL_INTERVAL = SECOND / 2;

const IGNORED_HOOK =
  "the Nix daemon does not trust you, so it will ignore the post-build hook and nothing will be " +
  "pushed. Add yourself to trusted-users in the system's nix.conf, or use `narthex push` afterwards";

function unplacedHook(): string {
  return (
    `Nix cannot run a post-build hook in ${hookFolders().join(" or ")}, so nothing will be pushed. ` +
    "Set TMPDIR to a folder that the Nix daemon sees too, or use `narthex push` afterwards"
  );
}

export function watchCommand(context: Context): Command {
  const command = new Command("watch")
    .description("run a command, and push all that Nix builds for it")
    .usage("[options] -- <command...>")
    .argument("<command...>", "such as: nix build .#app");
  return withNoWait(withPushOptions(command)).action((words: string[], options: PushOptions) =>
    watch(context, words, options),
  );
}

async function watch(
  context: Context,
  command: readonly string[],
  options: PushOptions,
): Promise<void> {
  const { output } = context;
  const session = new PushSession(context, options);
  const { settings } = await new Nix().run(showConfig());
  const daemon = await daemonStanding(options.store).catch(() => undefined);

  const warn = (error: unknown): void => {
    if (error instanceof Declined) throw error;
    output.warn(`will push again at the end: ${messageOf(error)}`);
  };
  // A question must come before the command has the terminal. Otherwise no server holds it up.
  const mayAsk = process.stderr.isTTY && likelierCaches(context.target()).length > 0;
  const announce = (): Promise<void> => session.announceOrAssumePublic({ mayAsk }).catch(warn);
  if (mayAsk) await announce();

  const needs = {
    next: String(settings["post-build-hook"] ?? ""),
    store: options.store,
    isDaemon: daemon?.isDaemon ?? false,
  };
  const hook = daemon?.distrustsUser ? undefined : await placeHook(needs);
  if (!hook) output.warn(daemon?.distrustsUser ? IGNORED_HOOK : unplacedHook());
  const config = [
    process.env.NIX_CONFIG,
    options.store && `store = ${options.store}`,
    hook && `post-build-hook = ${hook.program}`,
  ];
  const built = new Set<string>();
  const takeBuilt = async (): Promise<string[]> => {
    const paths = (await hook?.take()) ?? [];
    for (const path of paths) built.add(path);
    return paths;
  };
  let exitCode: number | undefined;
  try {
    const ended = runChild(command, { NIX_CONFIG: config.filter(Boolean).join("\n") }, output);
    void ended.then((code) => (exitCode = code));
    if (!mayAsk) await announce();
    while (exitCode === undefined) {
      const paths = await takeBuilt();
      if (paths.length > 0) await session.pushEarly(paths).catch(warn);
      else await Promise.race([ended, sleep(POLL_INTERVAL)]);
    }
    await takeBuilt();
  } finally {
    hook?.remove();
  }

  // All of it again: this retries what failed, and costs one question for what did not.
  try {
    if (built.size > 0) await session.pushBuilt([...built]);
    else if (exitCode === 0 && hook && output.isChatty) {
      output.note("Nix built nothing. To send what was built before, use `narthex push`");
    }
    const report = session.report();
    if (output.isJson) output.result({ ...report, exitCode }, describePush);
    else output.note(describePush(report));
    reportFailures(output, report);
    if (!hook) process.exitCode = 1;
  } catch (error) {
    output.note(`narthex: cannot push: ${messageOf(error)}`);
    process.exitCode = 1;
  }
  if (exitCode !== 0) process.exitCode = exitCode;
}
