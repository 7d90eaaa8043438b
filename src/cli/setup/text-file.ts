import {
  accessSync,
  chownSync,
  constants,
  lstatSync,
  readlinkSync,
  realpathSync,
  statSync,
} from "node:fs";
import { dirname, resolve } from "node:path";
import { invalid, NarthexError } from "../../errors.ts";
import { DEFAULT_STORE_DIR } from "../../nix/store-path.ts";
import { PRIVATE_MODE, readIfPresent, replaceFile } from "../files.ts";

// Text here is "raw": one character for each byte, so that any encoding comes back unchanged.

export const RAW_BOM = "\xef\xbb\xbf";

const MAX_LINKS = 40;
const PUBLIC_MODE = 0o644;

export function toRaw(text: string): string {
  return Buffer.from(text).toString("latin1");
}

export function fromRaw(raw: string): string {
  return Buffer.from(raw, "latin1").toString();
}

/** A file that does not exist is empty. */
export function readRaw(file: string): string {
  const raw = readIfPresent(file)?.toString("latin1") ?? "";
  if (raw.includes("\0"))
    throw invalid(`${file} is UTF-16 or binary, which Nix cannot read; save it as UTF-8`);
  return raw;
}

/** The system's netrc is usually root's alone, and Nix passes over a nix.conf that it may not read. */
export function readIfAllowed(file: string, onError?: (error: unknown) => unknown): string {
  try {
    return readRaw(file);
  } catch (error) {
    onError?.(error);
    return "";
  }
}

export function lineEndOf(raw: string): string {
  return /\r?\n/.exec(raw)?.[0] ?? "\n";
}

export function withLines(raw: string, lines: readonly string[]): string {
  if (lines.length === 0) return raw;
  const end = lineEndOf(raw);
  return raw + (raw === "" || raw.endsWith("\n") ? "" : end) + lines.join(end) + end;
}

/** Where links lead, even if nothing is there yet. */
function targetOf(file: string): string {
  let path = resolve(file);
  for (let links = 0; links < MAX_LINKS; links++) {
    if (!lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink()) return path;
    path = resolve(realpathSync(dirname(path)), readlinkSync(path));
  }
  throw invalid(`${file} is a loop of symbolic links`);
}

/** NixOS and Home Manager link their files into the store, where even root must not write. */
export function isEditable(file: string): boolean {
  try {
    const target = targetOf(file);
    if (!statSync(target, { throwIfNoEntry: false })) return isEditable(dirname(target));
    accessSync(target, constants.W_OK);
    return !`${realpathSync(target)}/`.startsWith(`${DEFAULT_STORE_DIR}/`);
  } catch {
    return false;
  }
}

export function requireEditable(file: string, advice: string): void {
  if (isEditable(file)) return;
  throw new NarthexError("forbidden", `${file} is read-only or managed by Nix; ${advice}`);
}

/** Keeps links, owner and mode, except that a secret is never left for everyone to read. */
export function writeRaw(file: string, raw: string, { isSecret = false } = {}): void {
  const target = targetOf(file);
  const before = statSync(target, { throwIfNoEntry: false });
  if (before && !before.isFile()) throw invalid(`${file} is not a regular file`);
  const mode = before ? before.mode & 0o777 : PUBLIC_MODE;
  replaceFile(target, Buffer.from(raw, "latin1"), isSecret && mode & 0o004 ? PRIVATE_MODE : mode);
  if (before && process.getuid?.() === 0) chownSync(target, before.uid, before.gid);
}
