import { spawn } from "node:child_process";
import { accessSync, constants, existsSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import type { Readable, Writable } from "node:stream";
import { KiB } from "../../codec/bytes.ts";
import { NarthexError } from "../../errors.ts";
import { cannotStart } from "../nix/backend.ts";
import { NixError } from "../nix/errors.ts";
import type { NixVersion } from "../nix/version.ts";
import { supports } from "../nix/version.ts";

const STDERR_KEPT = 8 * KiB;

/** A way to a daemon. A failed write shows as a missing answer. */
export interface Connection {
  readonly input: Writable;
  readonly output: Readable;
  /** Once both are closed: what to say if that was too soon. */
  readonly ended: Promise<Error>;
}

/** The system's daemon has a socket. For any other store, Nix runs a daemon of its own on its standard streams. */
export function connector(uri: string, version: NixVersion): () => Connection {
  const socket = socketOf(uri);
  if (socket) return () => toSocket(socket);
  const flags = ["--stdio", "--store", uri];
  return supports(version, "daemonStdio")
    ? () => toProgram("nix", ["--extra-experimental-features", "nix-command", "daemon", ...flags])
    : () => toProgram("nix-daemon", flags);
}

/** As Nix chooses. Nix 2.8 could relay to it only through true pipes, which Node does not make. */
function socketOf(uri: string): string | undefined {
  const [base = ""] = uri.split("?");
  const { NIX_STATE_DIR: state = "/nix/var/nix", NIX_DAEMON_SOCKET_PATH: path } = process.env;
  const usual = path ?? join(state, "daemon-socket/socket");
  if (base === "daemon" || base.startsWith("unix://")) return base.slice("unix://".length) || usual;
  return ["auto", ""].includes(base) && !isWritable(state) && existsSync(usual) ? usual : undefined;
}

function isWritable(folder: string): boolean {
  try {
    accessSync(folder, constants.R_OK | constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

function toSocket(path: string): Connection {
  const socket = connect(path);
  let reason = "it has closed the connection";
  socket.on("error", (error) => {
    reason = error.message;
  });
  const ended = new Promise<Error>((resolve) =>
    socket.on("close", () =>
      resolve(new NarthexError("unavailable", `cannot talk to Nix's daemon: ${reason}`)),
    ),
  );
  return { input: socket, output: socket, ended };
}

function toProgram(program: string, args: readonly string[]): Connection {
  const child = spawn(program, args);
  let stderr = "";
  child.stderr.setEncoding("utf8").on("data", (text: string) => {
    stderr = (stderr + text).slice(-STDERR_KEPT);
  });
  child.stdin.on("error", () => {});
  const ended = new Promise<Error>((resolve) => {
    child.on("error", (error) => resolve(cannotStart(program, error)));
    child.on("close", (code, signal) => resolve(new NixError(code ?? String(signal), stderr)));
  });
  return { input: child.stdin, output: child.stdout, ended };
}
