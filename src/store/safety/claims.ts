import type { Row, Versioned } from "../../bucket/table.ts";
import type { PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import type { Claim, ClaimName } from "../documents/claim.ts";
import { splitClaimName } from "../documents/claim.ts";

// A push writes its claim before it looks at anything that could be deleted, and a deleter reads the
// claims after it has posted its notice or flag. These are the deleter's side.

/** The pushes that are under way. Read the records after this: a claim that has gone has left one. */
export function readClaims(cache: Cache): AsyncGenerator<Row<ClaimName> & Versioned<Claim>> {
  return cache.doubleChecked().claims.scan();
}

/** Of the paths that matter, those that pushes without a record refer to. */
export async function awaitedPaths(
  cache: Cache,
  matters: (hash: PathHash) => boolean,
): Promise<Set<PathHash>> {
  const awaited = new Set<PathHash>();
  for await (const { name, value } of readClaims(cache)) {
    const references = value.references.filter((hash) => matters(hash) && !awaited.has(hash));
    const { path, claim } = splitClaimName(name);
    if (references.length === 0 || (await cache.paths.readToHeal(path))?.value?.claim === claim)
      continue;
    for (const hash of references) awaited.add(hash);
  }
  return awaited;
}
