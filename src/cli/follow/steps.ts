import { spawn } from "node:child_process";
import { once } from "node:events";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { readIfPresent } from "../files.ts";
import type { Journal, Switch } from "./journal.ts";
import { isRunning, knownProcess } from "./processes.ts";

// An activation may restart the very service that runs it. So a step's command runs in a session of
// its own and leaves its exit code in a file, where a restarted follower finds it.

/** It starts only once its pid has been noted. */
const WRAPPER = 'read go || exit; /bin/sh -c "$1"; echo $? > "$2"';
const POLL = 50;
/** A command that is lost this often, as by a reboot that it causes, has failed. */
const MAX_TRIES = 3;

export interface StepCommand {
  readonly command: string;
  readonly env: Readonly<Record<string, string>>;
  readonly timeout: number;
}

/** Runs the command of a switch's step, or waits for the one that is running. Returns why it failed. */
export async function runStep(
  journal: Journal,
  switching: Switch,
  step: StepCommand,
): Promise<string | undefined> {
  const file = join(journal.folder, "exit-code");
  const exitCode = (): string | undefined =>
    /^\d+(?=\n)/.exec(readIfPresent(file)?.toString() ?? "")?.[0];
  for (let { running } = switching; ; await sleep(POLL)) {
    const isAlive = running && isRunning(running);
    const code = running && exitCode();
    if (code) return code === "0" ? undefined : `it exited with ${code}`;
    if (running && isAlive && Date.now() > running.startedAt + step.timeout) {
      process.kill(-running.pid, "SIGKILL");
      return "it took too long";
    }
    if (isAlive) continue;
    const tries = (running?.tries ?? 0) + 1;
    if (tries > MAX_TRIES) return "it was cut short again and again";
    rmSync(file, { force: true });
    const child = spawn("/bin/sh", ["-c", WRAPPER, "narthex-follow", step.command, file], {
      detached: true,
      env: { ...process.env, ...step.env },
      // Standard output is for the follower's own report.
      stdio: ["pipe", 2, 2],
    });
    await once(child, "spawn");
    running = { ...knownProcess(child.pid as number), startedAt: Date.now(), tries };
    journal.note({ ...switching, running });
    child.stdin?.end("go\n");
    child.unref();
  }
}
