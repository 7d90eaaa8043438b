import { fromRaw, lineEndOf, RAW_BOM } from "./text-file.ts";

// Nix leaves netrc to libcurl, whose versions agree only on a file that is well formed.

interface Word {
  readonly text: string;
  readonly start: number;
  readonly end: number;
  readonly beginsLine: boolean;
}

interface Entry {
  /** Absent for `default`. */
  readonly host: string | undefined;
  /** `machine HOST`, or `default`. */
  readonly head: readonly Word[];
  /** Its other keywords, and their values. */
  readonly body: Word[];
  readonly values: Map<string, string | undefined>;
  /** Whether a login or a password follows that belongs to no entry. */
  hasStrays?: boolean;
}

export interface Credentials {
  readonly login: string;
  readonly password: string;
  /** Whether they are from `default`, which is for every host. */
  readonly isDefault: boolean;
}

const WORD = /"(?:[^"\\\n]|\\.)*"|[^ \t\r\n]+/g;
const KEYWORD = /^(machine|default|macdef|login|account|password)$/i;
const ESCAPES: Readonly<Record<string, string>> = { n: "\n", r: "\r", t: "\t" };

function unquoted(word: string): string {
  const inner = /^"(.*)"$/.exec(word)?.[1];
  return inner?.replace(/\\(.)/g, (_, letter: string) => ESCAPES[letter] ?? letter) ?? word;
}

/** Without comments and macros. */
function wordsOf(netrc: string): Word[] {
  const words: Word[] = [];
  let isInMacro = false;
  for (const { 0: line, index: offset } of netrc.matchAll(/[^\n]*\n|[^\n]+/g)) {
    isInMacro &&= line.trim() !== "";
    let isValue = false;
    for (const { 0: word, index } of isInMacro ? [] : line.matchAll(WORD)) {
      isInMacro = !isValue && word.toLowerCase() === "macdef";
      if (isInMacro || (!isValue && word.startsWith("#"))) break;
      const [start, beginsLine] = [offset + index, line.slice(0, index).trim() === ""];
      words.push({ text: unquoted(word), start, end: start + word.length, beginsLine });
      isValue = !isValue && KEYWORD.test(word) && word.toLowerCase() !== "default";
    }
  }
  return words;
}

function parse(netrc: string): Entry[] {
  const words = wordsOf(netrc).reverse();
  /** A keyword that begins a line is never a value: the line before has lost its own. */
  const takeValue = (): Word[] => {
    const next = words.at(-1);
    return next?.beginsLine && KEYWORD.test(next.text) ? [] : words.splice(-1);
  };
  const entries: Entry[] = [];
  for (let word = words.pop(); word; word = words.pop()) {
    const keyword = word.text.toLowerCase();
    if (!KEYWORD.test(keyword)) continue;
    const value = keyword === "default" ? [] : takeValue();
    const last = entries.at(-1);
    if (keyword === "machine" || keyword === "default") {
      const host = keyword === "machine" ? (value[0]?.text.toLowerCase() ?? "") : undefined;
      entries.push({ host, head: [word, ...value], body: [], values: new Map() });
    } else if (last && isComplete(last)) {
      last.hasStrays = true;
    } else {
      last?.body.push(word, ...value);
      last?.values.set(keyword, value[0]?.text);
    }
  }
  return entries;
}

/** What follows a complete entry is of an entry whose `machine` is misspelt. */
function isComplete(entry: Entry): boolean {
  return ["login", "password"].every((keyword) => entry.values.get(keyword) !== undefined);
}

/** As netrc spells it: without a port, or the brackets of IPv6. */
export function netrcHostOf(url: string): string {
  return new URL(url).hostname.replace(/^\[|\]$/g, "");
}

/** What the file has for the host. The first entry that applies and has a password wins. */
export function credentialsIn(netrc: string, host: string): Credentials | undefined {
  for (const entry of parse(withoutBom(netrc))) {
    const password = entry.values.get("password");
    if ((entry.host ?? host) !== host || password === undefined) continue;
    const login = fromRaw(entry.values.get("login") ?? "");
    return { login, password: fromRaw(password), isDefault: entry.host === undefined };
  }
  return undefined;
}

/**
 * The host's entry moves to the first line. Anywhere else, a fault in a line above could hide it,
 * or make libcurl take its password for another host's.
 */
export function withPassword(netrc: string, host: string, password: string): string {
  const text = withoutBom(netrc);
  const entries = parse(text);
  const former = entries.find((entry) => entry.host === host);
  const rest = without(text, entries, (entry) => entry === former);
  // New libcurl would take a stray login or password below for ours.
  const next = wordsOf(rest).find((word) => KEYWORD.test(word.text));
  const fence = !next || /^(machine|default)$/i.test(next.text) ? [] : ["machine invalid"];
  const ours = `machine ${host} login narthex password ${password}`;
  return [ours, ...fence, rest].join(lineEndOf(text));
}

/** Takes out the host's entries whose password is one of ours. */
export function withoutEntries(
  netrc: string,
  host: string,
  isOurs: (password: string) => boolean,
): string {
  const text = withoutBom(netrc);
  const rest = without(text, parse(text), (entry) => {
    const password = entry.values.get("password");
    return entry.host === host && password !== undefined && isOurs(password);
  });
  return rest === text ? netrc : rest;
}

/** libcurl takes a byte-order mark for a part of the first word. */
function withoutBom(netrc: string): string {
  return netrc.startsWith(RAW_BOM) ? netrc.slice(RAW_BOM.length) : netrc;
}

/** Comments stay, and lines that are left empty go. */
function without(
  netrc: string,
  entries: readonly Entry[],
  goes: (entry: Entry) => boolean,
): string {
  const words = entries.flatMap((entry, at) => {
    if (!goes(entry)) return [];
    // The head stays where it keeps the entry above from taking the words below for its own.
    const isSwallowed = [...(entries[at - 1]?.values.values() ?? [])].includes(undefined);
    return isSwallowed || entry.hasStrays ? entry.body : [...entry.head, ...entry.body];
  });
  return words.reduceRight((text, { start, end }) => {
    const [before, after] = [text.slice(0, start), text.slice(end)];
    const trimmed = before.replace(/[ \t]+$/, "");
    if (trimmed !== "" && !trimmed.endsWith("\n")) return trimmed + after;
    const rest = after.replace(/^[ \t]+/, "");
    return /^(\r?\n|$)/.test(rest) ? trimmed + rest.replace(/^\r?\n/, "") : before + rest;
  }, netrc);
}
