import type { Tree } from "../../castore/tree-builder.ts";
import { isServed } from "../../contract/path-states.ts";
import { hasCode, notFound } from "../../errors.ts";
import { isDerivationPath } from "../../nix/derivation/derivation.ts";
import type { PathHash, StorePath } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { MAX_UNPACKED_BYTES, readPathTree } from "../content/path-content.ts";
import type { PathRecord } from "../documents/record.ts";

/** The record of a served path. The error for any other says what became of it. */
export async function requirePath(cache: Cache, hash: PathHash): Promise<PathRecord> {
  const record = (await cache.paths.readToHeal(hash))?.value;
  if (!record) throw notFound(`the cache ${cache.name} has no path with the hash ${hash}`);
  const { status, info } = record;
  if ("reason" in status && !isServed(status.state)) {
    throw notFound(`${info.path} is ${status.state}: ${status.reason}`);
  }
  return record;
}

/** A path's tree, unless it is not ingested and its NAR is large or unreadable. */
export async function glanceAtTree(cache: Cache, record: PathRecord): Promise<Tree | undefined> {
  if (record.status.state === "ingested") return readPathTree(cache, record);
  if (record.info.narSize > MAX_UNPACKED_BYTES) return undefined;
  try {
    return await readPathTree(cache, record);
  } catch (error) {
    if (hasCode(error, "invalid", "too-large", "unsupported")) return undefined;
    throw error;
  }
}

/** Logs are kept under the derivation that was built. */
export function logNameOf({ info }: PathRecord): StorePath | undefined {
  return isDerivationPath(info.path) ? info.path : info.deriver;
}
