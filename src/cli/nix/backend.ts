import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { KiB } from "../../codec/bytes.ts";
import type { ByteStream } from "../../codec/streams.ts";
import { NarthexError } from "../../errors.ts";
import { NixError } from "./errors.ts";

/** Whatever can run `nix`: a child process, another machine, a recording. */
export interface NixBackend {
  /**
   * Nix's standard output. The stream ends only if Nix succeeded, and otherwise throws, normally a
   * `NixError`. Leaving it early, or aborting the signal, stops Nix.
   */
  run(args: readonly string[], signal?: AbortSignal): ByteStream;
}

export interface ProcessOptions {
  /** By default `nix`, from PATH. */
  readonly program?: string;
  readonly cwd?: string;
  /** Added to this process's environment. */
  readonly env?: Readonly<Record<string, string | undefined>>;
  /** Sees Nix's progress and warnings as they come. */
  readonly onStderr?: (text: string) => void;
  /** Passes Nix's standard error on to ours. A terminal is handed over, so errors lack their reason. */
  readonly sharesStderr?: boolean | undefined;
}

const STDERR_KEPT = 8 * KiB;

/** Runs Nix as a child process, with no shell. */
export class ProcessBackend implements NixBackend {
  readonly #options: ProcessOptions;

  constructor(options: ProcessOptions = {}) {
    this.#options = options;
  }

  async *run(args: readonly string[], signal?: AbortSignal): ByteStream {
    signal?.throwIfAborted();
    const { program = "nix", cwd, env, onStderr, sharesStderr } = this.#options;
    // `spawn` reports this exactly as it does a missing program.
    if (cwd !== undefined && !existsSync(cwd)) {
      throw new NarthexError("misconfigured", `cannot run ${program} in ${cwd}: no such directory`);
    }
    const child = spawn(program, args, {
      cwd,
      signal,
      env: { ...process.env, ...env },
      stdio: ["ignore", "pipe", sharesStderr && process.stderr.isTTY ? "inherit" : "pipe"],
    });
    let stderr = "";
    let failure: Error | undefined;
    child.on("error", (error) => {
      failure ??= error;
    });
    child.stderr?.setEncoding("utf8").on("data", (text: string) => {
      stderr = (stderr + text).slice(-STDERR_KEPT);
      onStderr?.(text);
      if (sharesStderr) process.stderr.write(text);
    });
    const closed = new Promise<number | string>((resolve) => {
      child.on("close", (code, killer) => resolve(code ?? String(killer)));
    });
    try {
      yield* child.stdout ?? [];
      const status = await closed;
      signal?.throwIfAborted();
      if (failure) throw cannotStart(program, failure);
      if (status !== 0) throw new NixError(status, stderr);
    } finally {
      child.kill();
      await closed;
    }
  }
}

export function cannotStart(program: string, cause: NodeJS.ErrnoException): NarthexError {
  const message =
    cause.code === "ENOENT"
      ? `cannot find ${program}: install Nix (https://nixos.org/download) and put it on PATH`
      : `cannot run ${program}: ${cause.message}`;
  return new NarthexError("misconfigured", message, { cause });
}
