import type { Digest } from "../../castore/digest.ts";
import { mapConcurrently, toArray } from "../../codec/concurrency.ts";
import { MAX_PUSH_SOURCES } from "../../contract/limits.ts";
import type { Matched } from "../../contract/push.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { Cache } from "../cache.ts";
import { PackedContent } from "../content/packed-content.ts";
import { digestOfPiece } from "../documents/storage.ts";
import { cacheTagOf } from "../nars/content-index.ts";
import { resolveNar } from "../nars/serving.ts";

/** Lookups stop here. What they have not found by then is sent again, and nothing worse. */
const MAX_CALLS = 300;

/** Digests are looked up so many at a time, between which each base that was found settles many more. */
const PROBES = 12;

/** Finds the NARs of this cache that hold the most of some chunks: usually the path's predecessor. */
export async function matchChunks(cache: Cache, digests: readonly Digest[]): Promise<Matched> {
  const { store } = cache;
  const content = new PackedContent(store);
  const cacheTag = cacheTagOf(cache.id);
  const holdersOf = async (digest: Digest): Promise<{ digest: Digest; holders: NarName[] }> => {
    const rows = (await toArray(content.rows(digest))).filter(
      (row) => row.kind === "chunk" && row.cacheTag === cacheTag,
    );
    return { digest, holders: rows.map(({ recipe }) => recipe) };
  };
  const bases: NarName[] = [];
  const known = new Map<Digest | undefined, { base: number; piece: number }>();
  const tried = new Set<NarName>();
  // In the order of their digests, they are spread evenly over the NAR.
  let unknown = [...new Set(digests)].sort();
  // The first lookup reads every small run, which the others then share.
  if (unknown[0]) await holdersOf(unknown[0]);
  const callsBefore = store.calls;
  const isSpent = (): boolean =>
    bases.length === MAX_PUSH_SOURCES || store.calls - callsBefore >= MAX_CALLS;
  while (unknown.length > 0 && !isSpent()) {
    const found = await mapConcurrently(unknown.splice(0, PROBES), holdersOf);
    // A chunk that few NARs have leads to the closest version.
    for (const { digest, holders } of found.sort((a, b) => a.holders.length - b.holders.length)) {
      for (const name of holders) {
        if (known.has(digest) || isSpent()) break;
        const resolved = !tried.has(name) && (await resolveNar(cache, name));
        tried.add(name);
        if (!resolved) continue;
        const base = bases.push(name) - 1;
        for (const [piece, each] of resolved.recipe.storage.pieces.entries()) {
          if (!known.has(digestOfPiece(each))) known.set(digestOfPiece(each), { base, piece });
        }
      }
    }
    unknown = unknown.filter((digest) => !known.has(digest));
  }
  return { bases, known: digests.map((digest) => known.get(digest) ?? null) };
}
