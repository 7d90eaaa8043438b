import { spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, closeSync, constants, openSync, realpathSync } from "node:fs";
import { Socket } from "node:net";
import { join } from "node:path";
import { createInterface } from "node:readline";
import type { Readable, Writable } from "node:stream";
import { NarthexError } from "../../errors.ts";
import type { BuildRequest } from "../request.ts";
import { findProgram, pathOf, runProgram } from "./files.ts";
import { HOST_USER } from "./host-user.ts";
import { SANDBOX_USER } from "./machine.ts";

export const KERNEL_FOLDERS = ["dev", "proc"] as const;

/** A path of this machine that appears read-only at a path relative to the sandbox's root. */
export interface Mount {
  readonly source: Buffer;
  readonly path: Buffer;
}

export interface Sandbox {
  readonly bubblewrap: string;
  /** The build's own folder, which holds `root`. */
  readonly folder: string;
  readonly root: string;
  readonly mounts: readonly Mount[];
}

type Argument = string | Uint8Array;

const OPTIONS_FD = 3;
const STATUS_FD = 4;

export function findBubblewrap(): string {
  const program = process.platform === "linux" && findProgram("bwrap");
  if (program) return realpathSync(program);
  throw new NarthexError("misconfigured", "building needs Linux and bubblewrap (bwrap on PATH)");
}

/**
 * Runs the command, and returns its exit code, or nothing if it could not be started. By then no
 * process of the build is left, so nothing changes the outputs while they are read.
 */
export async function runSandboxed(
  request: BuildRequest,
  sandbox: Sandbox,
  onLog: (bytes: Uint8Array) => void,
  signal: AbortSignal,
): Promise<number | undefined> {
  const { reader, writer } = await openLog(join(sandbox.folder, "log"));
  const logged = once(reader.on("data", onLog), "close");
  // Options go through a pipe: they hold bytes that Node cannot put on a command line.
  const command = [sandbox.bubblewrap, "--args", `${OPTIONS_FD}`, "--", ...request.commandArgs];
  let child: ReturnType<typeof spawn>;
  try {
    child = spawn("/bin/sh", ["-c", 'umask 022 && exec "$@"', "sh", ...command], {
      ...HOST_USER,
      cwd: "/",
      env: {},
      // Out of reach of the terminal's Ctrl-C, which must stop the build through `signal`.
      detached: true,
      stdio: ["ignore", writer, writer, "pipe", "pipe"],
    });
  } finally {
    closeSync(writer);
  }
  await once(child, "spawn");
  const closed = once(child, "close");
  const options = optionsFor(request, sandbox).flatMap((each) => [Buffer.from(each), Buffer.of(0)]);
  // If bubblewrap stops reading, the log says why.
  (child.stdio[OPTIONS_FD] as Writable).on("error", () => {}).end(Buffer.concat(options));
  const [code] = await Promise.all([
    supervise(child.stdio[STATUS_FD] as Readable, signal),
    closed,
    logged,
  ]);
  signal.throwIfAborted();
  return code;
}

function optionsFor(request: BuildRequest, { root, mounts }: Sandbox): Argument[] {
  const inside = (path: Argument): Buffer => Buffer.concat([Buffer.from("/"), Buffer.from(path)]);
  return [
    ["--unshare-all", "--unshare-user", "--cap-drop", "ALL", "--new-session"],
    request.constraints?.networkAccess ? ["--share-net"] : [],
    // When process 1 ends, the kernel ends all the others before it tells bubblewrap.
    ["--as-pid-1", "--die-with-parent", "--json-status-fd", `${STATUS_FD}`],
    ["--uid", `${SANDBOX_USER.uid}`, "--gid", `${SANDBOX_USER.gid}`, "--hostname", "localhost"],
    [request.scratchPaths.includes("") ? "--bind" : "--ro-bind", root, "/"],
    ...request.scratchPaths
      .filter(Boolean)
      .map((path) => ["--bind", pathOf(root, path), inside(path)]),
    ...mounts.map(({ source, path }) => ["--ro-bind", source, inside(path)]),
    ...KERNEL_FOLDERS.map((name) => [`--${name}`, `/${name}`, "--remount-ro", `/${name}`]),
    ["--chdir", inside(request.workingDir), "--clearenv"],
    ...request.environmentVars.map(({ key, value }) => ["--setenv", key, value]),
  ].flat();
}

/** Follows bubblewrap's reports, and kills the sandbox's first process on an abort. */
async function supervise(status: Readable, signal: AbortSignal): Promise<number | undefined> {
  let pid: number | undefined;
  let code: number | undefined;
  const kill = (): void => {
    try {
      if (pid && code === undefined) process.kill(pid, "SIGKILL");
    } catch {
      // It has just ended by itself.
    }
  };
  signal.addEventListener("abort", kill);
  try {
    for await (const line of createInterface(status)) {
      const report: { "child-pid"?: number; "exit-code"?: number } = JSON.parse(line);
      pid ??= report["child-pid"];
      code ??= report["exit-code"];
      if (signal.aborted) kill();
    }
    return code;
  } finally {
    signal.removeEventListener("abort", kill);
  }
}

/** A named pipe, because Node's own pipes are sockets, on which `> /dev/stderr` fails. */
async function openLog(path: string): Promise<{ reader: Socket; writer: number }> {
  await runProgram("mkfifo", ["-m", "600", path]);
  if (HOST_USER) chownSync(path, HOST_USER.uid, HOST_USER.gid);
  const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  const writer = openSync(path, constants.O_WRONLY);
  return { reader: new Socket({ fd, writable: false }), writer };
}
