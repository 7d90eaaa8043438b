import { dirname, join, resolve } from "node:path";
import { configHome } from "../files.ts";
import { Nix, type NixConfig, ProcessBackend, showConfig } from "../nix/index.ts";
import { fromRaw, readIfAllowed } from "./text-file.ts";

/** One line that sets a setting, or adds to it. */
export interface Assignment {
  /** Its file, or `IN_ENVIRONMENT`. */
  readonly source: string;
  readonly line: number;
  readonly name: string;
  readonly isExtra: boolean;
  readonly words: readonly string[];
}

export const IN_ENVIRONMENT = "NIX_CONFIG";

/** The older names that Nix still takes. */
export const ALIASES: Readonly<Record<string, string>> = {
  substituters: "binary-caches",
  "trusted-substituters": "trusted-binary-caches",
  "trusted-public-keys": "binary-cache-public-keys",
};

export function systemNixConf(): string {
  return resolve(process.env.NIX_CONF_DIR || "/etc/nix", "nix.conf");
}

/** Each overrules those after it. */
function userNixConfs(): string[] {
  const { NIX_USER_CONF_FILES, XDG_CONFIG_DIRS = "/etc/xdg" } = process.env;
  const listed = (list: string): string[] => list.split(":").filter(Boolean);
  if (NIX_USER_CONF_FILES !== undefined) return listed(NIX_USER_CONF_FILES);
  return [usualNixConf(), ...listed(XDG_CONFIG_DIRS).map((each) => join(each, "nix", "nix.conf"))];
}

function usualNixConf(): string {
  return join(process.env.NIX_CONFIG_HOME || join(configHome(), "nix"), "nix.conf");
}

/** The user's file that Nix reads last. */
export function userNixConf(): string {
  return resolve(userNixConfs()[0] ?? usualNixConf());
}

/** The netrc that Nix reads, and then those where a token may have been left for it. */
export function netrcsOfNix(): string[] {
  const user = Configuration.ofUser();
  return [
    user.netrcFile,
    ...user
      .linesAbout("netrc-file")
      .reverse()
      .map(({ words }) => words.join(" ")),
    ...[userNixConf(), systemNixConf()].map((conf) => join(dirname(conf), "netrc")),
  ];
}

export function placeOf({ source, line }: Assignment): string {
  return source === IN_ENVIRONMENT ? source : `line ${line} of ${source}`;
}

/**
 * Nix's settings, read as Nix reads them, with the line that each comes from. Nix shows only its
 * own user's values, and may not be installed yet. Whether a file is sound is for Nix to say.
 */
export class Configuration {
  /** All that Nix would open, in order, whether or not they exist. */
  readonly files: string[] = [];
  readonly #assignments: Assignment[] = [];
  /** For each file, how many assignments had been read at its end. */
  readonly #ends = new Map<string, number>();
  /** What makes Nix read just these files. */
  readonly #env: Readonly<Record<string, string>> | undefined;

  /** What a daemon has. */
  static ofSystem(): Configuration {
    return new Configuration([systemNixConf()], { NIX_USER_CONF_FILES: "", NIX_CONFIG: "" });
  }

  static ofUser(): Configuration {
    const user = new Configuration([systemNixConf(), ...userNixConfs().reverse()], {});
    user.#parse(process.env.NIX_CONFIG ?? "", IN_ENVIRONMENT, []);
    return user;
  }

  /** One file, with those that it includes. */
  static ofFile(file: string): Configuration {
    return new Configuration([file], undefined);
  }

  /** The one that a file is a part of. */
  static around(file: string): Configuration {
    const known = [Configuration.ofSystem(), Configuration.ofUser()];
    return known.find(({ files }) => files.includes(file)) ?? Configuration.ofFile(file);
  }

  private constructor(files: readonly string[], env: Record<string, string> | undefined) {
    this.#env = env;
    for (const file of files) this.#read(resolve(file), []);
  }

  /** Every line about a setting, even those that a later one overrules. */
  linesAbout(name: string): Assignment[] {
    return this.#assignments.filter((each) => each.name === name || each.name === ALIASES[name]);
  }

  /** The line that sets it last, and so overrules all before. */
  setter(name: string): Assignment | undefined {
    return this.linesAbout(name).findLast(({ isExtra }) => !isExtra);
  }

  /** The lines that make up a list. */
  linesOf(name: string): Assignment[] {
    const [lines, setter] = [this.linesAbout(name), this.setter(name)];
    return setter ? lines.slice(lines.indexOf(setter)) : lines;
  }

  /** A list, without Nix's default. */
  words(name: string): string[] {
    return this.linesOf(name).flatMap(({ words }) => words);
  }

  text(name: string): string | undefined {
    return this.setter(name)?.words.join(" ");
  }

  /** Whether Nix reads the line after the end of a file, so that nothing there overrules it. */
  comesAfter(line: Assignment, file: string): boolean {
    return this.#assignments.indexOf(line) >= (this.#ends.get(file) ?? 0);
  }

  get netrcFile(): string {
    return this.text("netrc-file") ?? join(dirname(systemNixConf()), "netrc");
  }

  /** What Nix itself makes of the same files. Nothing, for a file that it does not read. */
  async askNix(): Promise<NixConfig | undefined> {
    return this.#env && new Nix({}, new ProcessBackend({ env: this.#env })).run(showConfig());
  }

  #read(file: string, including: readonly string[]): void {
    if (including.includes(file)) return;
    this.files.push(file);
    this.#parse(fromRaw(readIfAllowed(file)), file, [...including, file]);
    this.#ends.set(file, this.#assignments.length);
  }

  #parse(text: string, source: string, including: readonly string[]): void {
    for (const [at, line] of text.split("\n").entries()) {
      const [key = "", second, ...words] = line.split("#", 1)[0]?.match(/[^ \t\r]+/g) ?? [];
      if (second !== undefined && /^!?include$/.test(key)) {
        this.#read(resolve(dirname(source), second), including);
      } else if (second === "=") {
        const name = key.replace(/^extra-/, "");
        this.#assignments.push({ source, line: at + 1, name, isExtra: name !== key, words });
      }
    }
  }
}
