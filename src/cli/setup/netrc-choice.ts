import { existsSync } from "node:fs";
import { dirname, isAbsolute, join, resolve } from "node:path";
import { invalid, quote } from "../../errors.ts";
import { configHome } from "../files.ts";
import { Configuration, IN_ENVIRONMENT, placeOf } from "./configuration.ts";
import { adviceOnListing, isCustomNixConf, isDeterminateNetrc } from "./determinate.ts";
import { isEditable } from "./text-file.ts";

export interface NetrcChoice {
  /** Absent if no file would do. */
  readonly file?: string;
  /** Whether nix.conf needs a line that names it. */
  readonly needsLine?: boolean;
  /** What is left for the user to do, before Nix has the token. */
  readonly advice?: string;
}

export interface NetrcWishes {
  readonly given: string | undefined;
  /** Whether a netrc that another file names, or Nix's default, will do. */
  readonly mayShare: boolean;
}

/** Where the token goes, so that the Nix which reads `nixConf` finds it. */
export function chooseNetrc(nixConf: string, { given, mayShare }: NetrcWishes): NetrcChoice {
  const [all, own] = [Configuration.around(nixConf), Configuration.ofFile(nixConf)];
  const inUse = all.netrcFile;
  const setter = all.setter("netrc-file");
  // A line that is added at the end of our file overrules only the lines that come before it.
  const isOverruled = setter !== undefined && all.comesAfter(setter, nixConf);
  const isNamed = isOverruled || own.setter("netrc-file") !== undefined;
  const named = isOverruled ? inUse : own.netrcFile;
  const checked = (file: string): string => {
    if (all.files.includes(file)) throw invalid(`${file} is a nix.conf, and cannot be the netrc`);
    if (isDeterminateNetrc(file)) throw invalid(`Determinate Nix writes ${file} afresh`);
    if (!/#|[^\S ]| {2}| $|\uFFFD/.test(file)) return file;
    throw invalid(`nix.conf cannot name the file ${quote(file)}; choose another with --netrc`);
  };

  if (isDeterminateNetrc(inUse) && (isNamed || isCustomNixConf(nixConf))) {
    const file = given && checked(resolve(given));
    const advice = "Determinate Nix keeps its netrc for itself, so ";
    if (file) return { file, advice: advice + adviceOnListing(file) };
    return { advice: `${advice}pass --netrc FILE, ${adviceOnListing("FILE")}` };
  }
  if (given) {
    const file = checked(resolve(given));
    if (isOverruled && setter.source !== IN_ENVIRONMENT && file !== inUse) {
      throw invalid(`Nix would not read ${file}, since ${placeOf(setter)} names another netrc`);
    }
    return { file, needsLine: file !== own.text("netrc-file") };
  }
  if (isNamed && setter) {
    if (!isAbsolute(named)) {
      throw invalid(
        `${placeOf(setter)}: netrc-file is ${quote(named)}, but Nix needs an absolute path there, ` +
          "without quotes, ~ or variables",
      );
    }
    // Old Nix leaves `..` and a last slash to the system, and new Nix takes them out first.
    const file = checked(resolve(named));
    return { file, needsLine: file !== named && !isOverruled };
  }
  const isFit = isAbsolute(inUse) && existsSync(inUse) && !isDeterminateNetrc(inUse);
  // Nix reads only one netrc, so one that is in use already is the best place.
  const places = [...(mayShare && isFit ? [inUse] : []), join(dirname(nixConf), "netrc")];
  const file = places.find(isEditable) ?? join(configHome(), "narthex", "netrc");
  return { file: checked(resolve(file)), needsLine: true };
}
