import { lstatSync, readlinkSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { splitLocation } from "../client/queries.ts";
import { invalid, quote } from "../errors.ts";
import {
  hashPart,
  isPathHash,
  isStorePath,
  type PathHash,
  type StorePath,
} from "../nix/store-path.ts";

export const PATH_HELP = "a store path, its hash part, or a link to one such as ./result";

const MAX_LINKS = 40;

/** An argument as a store path and a place beneath it. This machine need not have the path. */
export function locate(text: string): { path: string; subpath: string } {
  for (const place of throughLinks(text)) {
    const found = splitLocation(place);
    if (found) return found;
  }
  throw invalid(`${quote(text)} is not ${PATH_HELP}`);
}

/** The path of that store which a file is, is inside, or links to. */
export function storePathAt(file: string, storeDir: string): StorePath | undefined {
  for (const place of throughLinks(resolve(file))) {
    const name = place.startsWith(`${storeDir}/`) && place.slice(storeDir.length + 1).split("/")[0];
    if (name && isStorePath(name)) return name;
  }
  return undefined;
}

/** Takes a store path, its base name, its hash part, or a link such as `result`. */
export function pathOrHashIn(text: string, storeDir: string): StorePath | PathHash {
  const path = isPathHash(text) || isStorePath(text) ? text : storePathAt(text, storeDir);
  if (path) return path;
  throw invalid(`${quote(text)} is not a path in ${storeDir}, its hash part, or a link to one`);
}

export function pathHashIn(text: string, storeDir: string): PathHash {
  return hashPart(pathOrHashIn(text, storeDir));
}

/** A place, and what it becomes as each link is followed. One into a chroot store leads nowhere. */
function* throughLinks(text: string): Generator<string> {
  let place: string | undefined = text;
  for (let links = 0; place !== undefined && links <= MAX_LINKS; links++) {
    yield place;
    place = throughFirstLink(place);
  }
}

function throughFirstLink(place: string): string | undefined {
  const segments = place.split("/");
  try {
    for (let count = 1; count <= segments.length; count++) {
      const start = resolve(segments.slice(0, count).join("/") || "/");
      if (!lstatSync(start).isSymbolicLink()) continue;
      return [resolve(dirname(start), readlinkSync(start)), ...segments.slice(count)].join("/");
    }
  } catch {
    // It does not exist, or cannot be read.
  }
  return undefined;
}
