import { resolve } from "node:path";
import { ALIASES, systemNixConf, userNixConf } from "./configuration.ts";
import { customNixConf } from "./determinate.ts";
import { RAW_BOM } from "./text-file.ts";

export interface NixConfOptions {
  readonly system?: boolean;
  readonly nixConf?: string;
}

/** The file that `use` and `unuse` edit. */
export function nixConfToEdit({ system, nixConf }: NixConfOptions): string {
  if (nixConf !== undefined) return resolve(nixConf);
  return system ? (customNixConf() ?? systemNixConf()) : userNixConf();
}

/** Before a setting, a byte-order mark only spoils its name. Before anything else, Nix fails. */
export function withoutFatalBom(conf: string): string {
  return conf.replace(new RegExp(`^${RAW_BOM}(?![^\\s#]*[ \\t]+=\\s)`), "");
}

/** Whether a substituter is the cache at `url`, whatever its parameters. */
export function isSubstituterFor(url: string, substituter: string): boolean {
  const plain = (text: string): string => text.replace(/\?.*/, "").replace(/(\/main)?\/*$/, "");
  return URL.canParse(substituter) && plain(new URL(substituter).href) === plain(url);
}

/** Nix keeps only the first key of each name. Gives the one that hides `key`, if there is one. */
export function keyHiding(key: string, trusted: readonly string[]): string | undefined {
  const first = trusted.find((each) => each.split(":")[0] === key.split(":")[0]);
  return first === key ? undefined : first;
}

/** Takes words out of a setting. An `extra-` line that is left with none goes too. */
export function withoutWords(
  conf: string,
  name: string,
  isUnwanted: (word: string) => boolean,
): string {
  const names = [name, ALIASES[name] ?? name].join("|");
  const line = new RegExp(`^([ \\t]*(extra-)?(?:${names})[ \\t]+=)([^#\\r\\n]*)(.*\\r?\\n?)`, "gm");
  // A file's name is one value, whatever spaces it has.
  const words = name === "netrc-file" ? /[ \t]+(.*[^ \t])/g : /[ \t]+([^ \t]+)/g;
  return conf.replace(line, (whole, head: string, extra, value: string, rest: string) => {
    const kept = value.replace(words, (both, word) => (isUnwanted(word) ? "" : both));
    if (kept === value) return whole;
    // An empty list overrides Nix's default, and must go on doing so.
    const isSpent = kept.trim() === "" && (extra || name === "netrc-file");
    return isSpent ? (rest.startsWith("#") ? rest : "") : head + kept + rest;
  });
}

/** Lines of nix.conf as an option of NixOS, nix-darwin and Home Manager. */
export function asNixSettings(lines: readonly string[]): string[] {
  const settings = lines.map((line) => {
    const [, name = "", value = ""] = /^(\S+) = (.*)$/s.exec(line) ?? [];
    const text = `"${value.replace(/["\\]|\$(?=\{)/g, "\\$&")}"`;
    return `  ${name} = ${name.startsWith("extra-") ? `[ ${text} ]` : text};`;
  });
  return ["nix.settings = {", ...settings, "};"];
}
