import { openSync, readFileSync } from "node:fs";
import { createInterface } from "node:readline/promises";
import { Writable } from "node:stream";
import { ReadStream } from "node:tty";
import { InvalidArgumentError } from "commander";
import { MiB } from "../codec/bytes.ts";
import { SECOND } from "../codec/clock.ts";
import { collect } from "../codec/streams.ts";
import { doubtAbout } from "../config/doubts.ts";
import { decodeTextFile } from "../config/toml.ts";
import { lifetimeOf, parseDuration, parseTimeAgo } from "../config/units.ts";
import { messageOf } from "../errors.ts";
import { SecretKey } from "../nix/keys.ts";
import { type Output, printable } from "./output.ts";

const MAX_INPUT = 64 * MiB;

export async function readStdin(): Promise<string> {
  return decodeTextFile(await collect(process.stdin, MAX_INPUT, "standard input"));
}

/** From a pipe, or typed unseen at a terminal. */
export async function readSecret(prompt: string): Promise<string> {
  if (!process.stdin.isTTY) return (await readStdin()).trim();
  const output = new Writable({ write: (_piece, _encoding, done) => done() });
  const terminal = createInterface({ input: process.stdin, output, terminal: true });
  process.stderr.write(prompt);
  try {
    return (await terminal.question("")).trim();
  } finally {
    terminal.close();
    process.stderr.write("\n");
  }
}

/** Makes a parser's refusal a fault of the command line. */
export function checked<T>(parse: (text: string) => T): (text: string) => T {
  return (text) => {
    try {
      return parse(text);
    } catch (error) {
      throw new InvalidArgumentError(messageOf(error));
    }
  };
}

/** For an option such as `--expires 30d`. */
export function parseSeconds(text: string): number {
  return text === "0" ? 0 : checked(parseDuration)(text) / SECOND;
}

/** For an option that is a whole number within bounds. */
export function wholeNumber(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`expected a number from ${least} to ${most}`);
  };
}

/** For a lifetime, where a few minutes were more likely meant as months. */
export function parseLifetime(output: Output): (text: string) => number {
  return (text) => {
    const seconds = checked(lifetimeOf)(text);
    const doubt = doubtAbout(text);
    if (doubt) output.warn(doubt);
    return seconds;
  };
}

/** Asks whoever is at the terminal, even if standard input is a pipe. With nobody, gives nothing. */
export async function confirm(question: string): Promise<boolean | undefined> {
  const input = process.stderr.isTTY ? openTerminal() : undefined;
  if (!input) return undefined;
  const lines = createInterface({ input, terminal: false });
  process.stderr.write(`${printable(question)} [y/N] `);
  try {
    for await (const line of lines) return /^y(es)?$/i.test(line.trim());
    return false;
  } finally {
    lines.close();
    if (input !== process.stdin) input.destroy();
  }
}

function openTerminal(): ReadStream | undefined {
  if (process.stdin.isTTY) return process.stdin;
  try {
    return new ReadStream(openSync("/dev/tty", "r"));
  } catch {
    return undefined;
  }
}

/** For an option that may be repeated. */
export function collecting<T>(parse: (text: string) => T): (text: string, earlier?: T[]) => T[] {
  // After its `--no-` form, what came earlier is false.
  return (text, earlier) => [...(earlier || []), checked(parse)(text)];
}

/** For `--since`, which takes a duration or a date. Gives the time in ISO 8601. */
export function parseSince(text: string): string {
  return new Date(checked((each) => parseTimeAgo(each, Date.now()))(text)).toISOString();
}

/** A key in Nix's format, from a file or with `-` from standard input. */
export async function readSecretKey(file: string): Promise<SecretKey> {
  return SecretKey.parse(file === "-" ? await readStdin() : decodeTextFile(readFileSync(file)));
}
