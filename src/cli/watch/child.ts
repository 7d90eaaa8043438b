import { spawn } from "node:child_process";
import { constants } from "node:os";
import type { Output } from "../output.ts";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

/** Runs a command on this terminal, and gives its exit code as a shell would. */
export function runChild(
  [program = "", ...args]: readonly string[],
  env: Readonly<Record<string, string>>,
  output: Output,
): Promise<number> {
  // Under --json, standard output is for the report alone.
  const stdout = output.isJson ? process.stderr : "inherit";
  // Listening comes first: a signal that arrives as the command starts would otherwise end us.
  const forward = (signal: NodeJS.Signals): void => void child.kill(signal);
  for (const signal of SIGNALS) process.on(signal, forward);
  const child = spawn(program, args, {
    env: { ...process.env, ...env },
    stdio: ["inherit", stdout, "inherit"],
  });
  return new Promise<number>((resolve) => {
    child.on("exit", (code, signal) =>
      resolve(signal ? 128 + constants.signals[signal] : (code ?? 1)),
    );
    child.on("error", ({ code, message }: NodeJS.ErrnoException) => {
      if (child.pid !== undefined) return;
      output.note(`narthex: cannot run ${program}: ${code === "ENOENT" ? "not found" : message}`);
      resolve(code === "ENOENT" ? 127 : 126);
    });
  }).finally(() => {
    for (const signal of SIGNALS) process.off(signal, forward);
  });
}
