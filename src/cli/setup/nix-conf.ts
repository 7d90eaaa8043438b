import { join } from "node:path";
import { configHome } from "../files.ts";

export function systemNixConf(): string {
  return join(process.env.NIX_CONF_DIR || "/etc/nix", "nix.conf");
}

/** The user's file that Nix reads last. */
export function userNixConf(): string {
  return process.env.NIX_USER_CONF_FILES?.split(":")[0] || join(configHome(), "nix", "nix.conf");
}

/** The words that a file gives a setting, read as Nix reads them. Includes are not followed. */
export function settingIn(conf: string, name: string): string[] {
  let value: string[] = [];
  for (const line of conf.split("\n")) {
    const [key, equals, ...words] = line.split("#", 1)[0]?.match(/[^ \t\r]+/g) ?? [];
    if (equals !== "=") continue;
    if (key === name) value = words;
    if (key === `extra-${name}`) value = [...value, ...words];
  }
  return value;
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
  const line = new RegExp(`^([ \\t]*(extra-)?${name}[ \\t]+=)([^#\\r\\n]*)(.*\\r?\\n?)`, "gm");
  return conf.replace(line, (whole, head: string, extra, value: string, rest: string) => {
    const kept = value.replace(/[ \t]+([^ \t]+)/g, (both, word) => (isUnwanted(word) ? "" : both));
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
