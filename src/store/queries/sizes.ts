import { isServed } from "../../contract/path-states.ts";
import { lineOf } from "../../delta/lines.ts";
import type { PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { visitPaths } from "./search.ts";

export interface PackageSize {
  readonly name: string;
  paths: number;
  narBytes: number;
  compressedBytes: number;
}

/** One request's share of the cache, by line. */
export async function sizesByPackage(
  cache: Cache,
  after: PathHash | undefined,
): Promise<{ packages: PackageSize[]; next: PathHash | null }> {
  const packages = new Map<string, PackageSize>();
  const next = await visitPaths(cache, after, ({ path, state, narSize, storedSize }) => {
    if (!isServed(state)) return true;
    const name = lineOf(path);
    const size = packages.get(name) ?? { name, paths: 0, narBytes: 0, compressedBytes: 0 };
    packages.set(name, size);
    size.paths++;
    // Until ingestion has checked it, NarSize is anybody's claim.
    size.narBytes += state === "ingested" ? narSize : storedSize;
    size.compressedBytes += storedSize;
    return true;
  });
  return { packages: [...packages.values()], next };
}
