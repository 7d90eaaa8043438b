import { lineEndOf, withLines } from "./text-file.ts";

interface Word {
  readonly text: string;
  readonly start: number;
  readonly end: number;
}

interface Entry {
  /** Absent for `default`. */
  readonly host: string | undefined;
  readonly start: number;
  /** Where `machine HOST` ends. */
  readonly headEnd: number;
  /** Where its last word ends. */
  end: number;
  login?: Word;
  password?: Word;
}

const WORD = /"(?:[^"\\\n]|\\.)*"|[^ \t\r\n]+/g;

/** The entries as curl sees them, and whether the file ends inside a macro. */
function parse(netrc: string): { entries: Entry[]; endsInMacro: boolean } {
  const words = new RegExp(WORD);
  const next = (): Word | undefined => {
    const match = words.exec(netrc);
    if (!match) words.lastIndex = netrc.length;
    const text = match?.[0].replace(/^"(.*)"$/, "$1") ?? "";
    return match ? { text, start: match.index, end: words.lastIndex } : undefined;
  };
  const skipTo = (end: RegExp): boolean => {
    const found = netrc.slice(words.lastIndex).search(end);
    words.lastIndex = found < 0 ? netrc.length : words.lastIndex + found;
    return found >= 0;
  };
  const entries: Entry[] = [];
  let endsInMacro = false;
  for (let word = next(); word; word = next()) {
    const keyword = word.text.toLowerCase();
    if (keyword.startsWith("#")) skipTo(/\n/);
    else if (keyword === "macdef") endsInMacro = !skipTo(/\n\r?\n/);
    else if (["login", "account", "password"].includes(keyword)) {
      const value = next();
      const fields = { end: (value ?? word).end, [keyword]: value };
      Object.assign(entries.at(-1) ?? {}, fields);
    } else if (keyword === "machine" || keyword === "default") {
      const host = keyword === "machine" ? next() : undefined;
      entries.push({
        host: host?.text.toLowerCase(),
        start: word.start,
        headEnd: (host ?? word).end,
        end: (host ?? word).end,
      });
    }
  }
  return { entries, endsInMacro };
}

/** As netrc spells it: without a port, or the brackets of IPv6. */
export function netrcHostOf(url: string): string {
  return new URL(url).hostname.replace(/^\[|\]$/g, "");
}

/** What Nix would send to the host. The first entry that applies wins. */
export function passwordIn(netrc: string, host: string): string | undefined {
  return parse(netrc).entries.find((entry) => (entry.host ?? host) === host)?.password?.text;
}

/** Changes nothing but the host's password, or adds an entry for it. */
export function withPassword(netrc: string, host: string, password: string): string {
  const { entries, endsInMacro } = parse(netrc);
  const entry = entries.find((each) => (each.host ?? host) === host);
  const line = `machine ${host} login narthex password ${password}`;
  const splice = (start: number, end: number, text: string): string =>
    netrc.slice(0, start) + text + netrc.slice(end);
  if (!entry) return withLines(netrc, endsInMacro ? ["", line] : [line]);
  if (entry.host === undefined) return splice(entry.start, entry.start, line + lineEndOf(netrc));
  if (!entry.password) return splice(entry.headEnd, entry.headEnd, ` password ${password}`);
  const { text, start, end } = entry.password;
  return text === password ? netrc : splice(start, end, password);
}

/** The login and password of the host's own entry, and not of `default`. */
export function credentialsIn(
  netrc: string,
  host: string,
): { login: string; password: string } | undefined {
  const { login, password } = parse(netrc).entries.find((entry) => entry.host === host) ?? {};
  return password && { login: login?.text ?? "", password: password.text };
}

/** Takes out the host's entries whose password is one of ours, and the lines that they leave empty. */
export function withoutEntries(
  netrc: string,
  host: string,
  isOurs: (password: string) => boolean,
): string {
  return parse(netrc)
    .entries.filter((entry) => entry.host === host && entry.password && isOurs(entry.password.text))
    .reduceRight((text, { start, end }) => {
      const [before, after] = [text.slice(0, start), text.slice(end)];
      const ownsLine = /(^|\n)[ \t]*$/.test(before) && /^[ \t]*(\r?\n|$)/.test(after);
      if (!ownsLine) return before + after;
      return before.replace(/[ \t]*$/, "") + after.replace(/^[ \t]*(\r?\n)?/, "");
    }, netrc);
}
