import { hasCode } from "../../errors.ts";
import { bytesOf } from "../../nix/derivation/byte-string.ts";
import type { StorePath } from "../../nix/store-path.ts";
import { hashPart, isStorePath } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { findPath } from "../paths/lookup.ts";
import type { Subpath } from "./files.ts";
import { LeavesPath, PathFiles } from "./files.ts";
import { glanceAtTree } from "./path.ts";

/** Each costs the reading of another path's directories. */
const MAX_HOPS = 8;

export interface Destination {
  /** The last store path that the way led into. */
  readonly path: StorePath;
  /** Nothing if the cache has no such file, or the way goes on out of the store. */
  readonly subpath?: Subpath;
}

/** Where a subpath leads, through symlinks into the cache's other paths too. */
export async function followSymlinks(
  cache: Cache,
  files: PathFiles,
  subpath: Subpath,
  hops = 0,
): Promise<Destination> {
  const { path } = files.record.info;
  try {
    return { path, subpath: files.locate(subpath).subpath };
  } catch (error) {
    if (!hasCode(error, "not-found", "invalid")) throw error;
    const store = `${cache.settings.storeDir}/`;
    if (!(error instanceof LeavesPath && error.destination.startsWith(store))) return { path };
    const [other = "", ...rest] = error.destination.slice(store.length).split("/");
    if (!isStorePath(other)) return { path };
    const record = hops < MAX_HOPS && (await findPath(cache, hashPart(other)));
    const tree = record && (await glanceAtTree(cache, record));
    if (!tree) return { path: other };
    return followSymlinks(cache, new PathFiles(cache, record, tree), rest.map(bytesOf), hops + 1);
  }
}
