import { lstatSync } from "node:fs";
import { basename } from "node:path";
import { stripVTControlCharacters } from "node:util";
import { invalid, quote } from "../errors.ts";
import { isStorePath, namePart } from "../nix/store-path.ts";

/** Quotes keep an attribute's name together. */
const WORD = /(?:"[^"]*"|\S)+/g;

/** A store path in quotes, after the branches of a tree, or after an output's name. */
const DECORATED = /^(?:[^\w./~]*|[\w+-]+=)(\/[^#]*?)["',\]]*$/;

/** What Nix prints beside a store path: sizes, signatures, content addresses and punctuation. */
const COLUMN = /^([\d.]+[KMGT]?|[KMGT]i?B|B|ultimate|ca:.*|[^:]+:[\w+/]{86}==|\[\.\.\.\]|[[\]|│])$/;

/** Hears of an entry that stands for no path. */
type OnFault = (entry: string, reason: string) => void;

function refuse(entry: string, reason: string): never {
  throw invalid(`cannot take ${entry}: ${reason}`);
}

/** The paths or installables in what a shell or one of Nix's tools has printed. */
export function listedIn(printed: string, onFault: OnFault = refuse): string[] {
  const text = stripVTControlCharacters(printed).replace(/«derivation (\S+)»/g, "$1^*");
  const parts = jsonIn(text) ? [text] : text.split(/[\r\n\0]+/);
  return parts.flatMap((part) => {
    const json = jsonIn(part);
    if (json) return listedInJson(json, onFault);
    if (!/^\s*(\[\s*)?\{/.test(part)) return listedInLine(part.trim());
    onFault(quote(part.trim()), "it is not JSON");
    return [];
  });
}

/** An argument is taken as it is, unless it is what Nix printed, as in `"$(nix-build)"`. */
export function listedInArgument(argument: string): string[] {
  return /[0-9a-z]{32}-/.test(argument) && !argument.includes("#")
    ? listedIn(argument)
    : [argument];
}

function listedInLine(line: string): string[] {
  if (isPlaceWithSpaces(line)) return [line];
  const words = line.match(WORD) ?? [];
  const paths = words.map((word) => word.split(";").flatMap(storePathIn));
  const names = paths.flat().map((path) => basename(path));
  // nix-env prints a package's name before its paths.
  const isBeside = (word: string): boolean =>
    (names.length > 0 && COLUMN.test(word)) ||
    (word === words[0] &&
      !exists(word) &&
      names.some((name) => isStorePath(name) && `${namePart(name)}-`.startsWith(`${word}-`)));
  return words.flatMap((word, at) => {
    if (paths[at]?.length) return paths[at];
    return isBeside(word) ? [] : word;
  });
}

function storePathIn(word: string): string[] {
  const path = DECORATED.exec(word)?.[1];
  return path?.split(/[/!^]/).some(isStorePath) ? [path] : [];
}

/** A file or a flake whose own name has spaces. */
function isPlaceWithSpaces(line: string): boolean {
  const place = line.replace(/^(path:|git\+file:(\/\/)?)/, "").replace(/[#?^].*/, "");
  return /\s/.test(place) && exists(place);
}

function exists(file: string): boolean {
  try {
    return Boolean(lstatSync(file));
  } catch {
    return false;
  }
}

function jsonIn(text: string): object | undefined {
  try {
    return /^\s*[[{]/.test(text) ? JSON.parse(text) : undefined;
  } catch {
    return undefined;
  }
}

/** From `nix build`, `nix path-info`, `nix flake archive`, `nix eval` and nix-eval-jobs. */
function listedInJson(json: unknown, onFault: OnFault): string[] {
  const within = (value: unknown): string[] => listedInJson(value, onFault);
  if (typeof json === "string") return [json];
  if (Array.isArray(json)) return json.flatMap(within);
  if (typeof json !== "object" || json === null) return [];
  const {
    outputs,
    drvPath,
    outPath,
    path = outPath,
    inputs,
    info,
    error,
    attr,
  } = json as Record<string, unknown>;
  if (outputs && typeof drvPath === "string") {
    return Object.entries(outputs).map(([name, output]) =>
      typeof output === "string" ? output : `${drvPath}^${name}`,
    );
  }
  if (typeof error === "string") {
    onFault(String(attr ?? "an entry"), error);
    return [];
  }
  if (typeof path === "string" || inputs) return within([path, Object.values(inputs ?? {})]);
  return Object.entries("storeDir" in json && info ? info : json).flatMap(([key, value]) =>
    isStorePath(basename(key)) ? key : within(value),
  );
}
