import { readFile } from "node:fs/promises";
import { machine, totalmem } from "node:os";
import { viewOf } from "../../codec/bytes.ts";
import { NarthexError, quote } from "../../errors.ts";
import type { AdditionalFile, BuildConstraints } from "../request.ts";
import { findProgram } from "./files.ts";

/** What a machine's owner lets builds have. */
export interface MachineOptions {
  /** The paths of this machine that a request may ask to see, read-only. By default, none. */
  readonly allowedPaths?: readonly string[] | undefined;
  /** Whether a request may ask for the network. By default it may. */
  readonly allowNetwork?: boolean | undefined;
  /** A statically linked shell to offer as /bin/sh. By default, the `busybox` on PATH. */
  readonly shell?: string | undefined;
}

export const SANDBOX_USER = { uid: 1000, gid: 100 } as const;

const { uid, gid } = SANDBOX_USER;
const ETC = {
  "etc/passwd": [
    "root:x:0:0::/build:/noshell",
    `nixbld:x:${uid}:${gid}::/build:/noshell`,
    "nobody:x:65534:65534::/:/noshell",
  ],
  "etc/group": ["root:x:0:", `nixbld:!:${gid}:`, "nogroup:x:65534:"],
  "etc/hosts": ["127.0.0.1 localhost", "::1 localhost"],
  "etc/nsswitch.conf": ["hosts: files dns", "services: files"],
};

/** Copied from this machine for a build that has the network. */
const NETWORK_FILES = [
  "etc/hosts",
  "etc/resolv.conf",
  "etc/services",
  "etc/ssl/certs/ca-certificates.crt",
];

/** Such as `x86_64-linux`. */
export function localSystem(): string {
  return `${machine()}-${process.platform}`;
}

/** Refuses constraints that this machine cannot meet, or that its owner does not allow. */
export function checkConstraints(constraints: BuildConstraints, options: MachineOptions): void {
  const { system, minMemory, availableRoPaths, networkAccess } = constraints;
  if (system !== localSystem()) {
    throw unmet(`the system ${quote(system)}`, `this is ${localSystem()}`);
  }
  const memory = Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY);
  if (minMemory > memory) throw unmet(`${minMemory} bytes of memory`, `there are ${memory}`);
  // Only the very paths: one beneath them could be a symlink to anywhere.
  const path = availableRoPaths.find((each) => !options.allowedPaths?.includes(each));
  if (path) throw unmet(`this machine's ${quote(path)}`, "the builder does not offer it");
  if (networkAccess && options.allowNetwork === false) {
    throw unmet("the network", "the builder does not offer it");
  }
}

export async function readShell({
  shell = findProgram("busybox"),
}: MachineOptions): Promise<Uint8Array> {
  const program = shell && (await readFile(shell).catch(() => undefined));
  if (program && isStatic(program)) return program;
  const problem = program ? "is not statically linked" : "is missing";
  throw unmet("/bin/sh", `${shell ?? "busybox"} ${problem}; install busybox-static`);
}

/** The few files that programs expect in /etc. */
export async function systemFiles(hasNetwork: boolean): Promise<AdditionalFile[]> {
  const files = new Map<string, Uint8Array>();
  for (const [path, lines] of Object.entries(ETC)) {
    files.set(path, Buffer.from(`${lines.join("\n")}\n`));
  }
  for (const path of hasNetwork ? NETWORK_FILES : []) {
    const contents = await readFile(`/${path}`).catch(() => undefined);
    if (contents) files.set(path, contents);
  }
  return Array.from(files, ([path, contents]) => ({ path, contents }));
}

const ELF_64_LITTLE_ENDIAN = "\x7fELF\x02\x01";
const PT_INTERP = 3;

/** Whether a program names no loader. One of another word size or byte order is taken on trust. */
function isStatic(program: Buffer): boolean {
  const magic = program.toString("latin1", 0, ELF_64_LITTLE_ENDIAN.length);
  if (magic !== ELF_64_LITTLE_ENDIAN) return magic.startsWith("\x7fELF");
  const view = viewOf(program);
  const table = Number(view.getBigUint64(0x20, true));
  const [size, count] = [view.getUint16(0x36, true), view.getUint16(0x38, true)];
  const types = Array.from({ length: count }, (_, at) => view.getUint32(table + at * size, true));
  return !types.includes(PT_INTERP);
}

export function unmet(need: string, reason: string): NarthexError {
  return new NarthexError("unsupported", `the build needs ${need}, but ${reason}`);
}
