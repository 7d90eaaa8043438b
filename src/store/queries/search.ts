import { firstNames } from "../../bucket/table.ts";
import { isServed } from "../../contract/path-states.ts";
import { invalid } from "../../errors.ts";
import type { StoreDir } from "../../nix/store-path.ts";
import { absolutePath, isPathHash, namePart, type PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { type PathSummary, pathCatalog, summarise } from "../paths/catalog.ts";

/** One request's share of the catalog. Calls run high only where many records have changed. */
export const SCAN_BUDGET = { paths: 25_000, calls: 2000 } as const;

/** A shorter word would match hashes by chance. */
const MIN_HASH_PREFIX = 4;

const MAX_WORDS = 16;

export interface Search {
  /** Words that must all be in the name, or the start of a hash or of a store path. */
  readonly text: string;
  readonly after?: PathHash | undefined;
  readonly limit: number;
}

export interface SearchPage {
  readonly found: readonly PathSummary[];
  /** A page may be short, or empty, and still not be the last. */
  readonly next: PathHash | null;
}

/** Served paths, in the order of their hashes. */
export async function searchPaths(cache: Cache, search: Search): Promise<SearchPage> {
  const { text, after, limit } = search;
  const named = hashNamedBy(text);
  if (named) return { found: await servedSummaries(cache, named), next: null };
  const isWanted = matcherFor(cache, text);
  const found: PathSummary[] = [];
  const next = await visitPaths(
    cache,
    after,
    (summary) => !isWanted(summary) || (found.length < limit && found.push(summary) > 0),
  );
  return { found, next };
}

/** One path's summary, or none if it is not served. */
export async function servedSummaries(cache: Cache, hash: PathHash): Promise<PathSummary[]> {
  const stored = await cache.paths.readToHeal(hash);
  const summaries = stored?.value ? [summarise(stored.value, stored.etag)] : [];
  return summaries.filter(({ state }) => isServed(state));
}

/** Tells whether a path is served, and has all the words of a search. */
export function matcherFor({ settings }: Cache, text: string): (summary: PathSummary) => boolean {
  const words = [...new Set(text.toLowerCase().split(/\s+/).filter(Boolean))];
  if (words.length > MAX_WORDS) throw invalid(`a search has at most ${MAX_WORDS} words`);
  return (summary) =>
    isServed(summary.state) && words.every((word) => matches(summary, word, settings.storeDir));
}

/**
 * Scans until `visit` declines a path or the budget is spent. Returns the last path that was
 * visited, or null if there are no more.
 */
export async function visitPaths(
  cache: Cache,
  after: PathHash | undefined,
  visit: (summary: PathSummary) => boolean,
  budget: { readonly paths: number; readonly calls: number } = SCAN_BUDGET,
): Promise<PathHash | null> {
  const { store } = cache;
  const callsBefore = store.calls;
  let last: PathHash | null = null;
  let paths = 0;
  for await (const shard of pathCatalog(cache).scanShards(after)) {
    for (const summary of shard) {
      if (paths++ === budget.paths || !visit(summary)) return last;
      last = summary.hash;
    }
    if (last && store.calls - callsBefore >= budget.calls) {
      const following = await firstNames(cache.paths.list({ after: last }), 1);
      return following.length > 0 ? last : null;
    }
  }
  return null;
}

/** The hash in a store path, in a file's name beneath one, in a base name or by itself. */
export function hashNamedBy(text: string): PathHash | undefined {
  return text
    .trim()
    .split("/")
    .map((segment) => segment.replace(/[-.].*/s, ""))
    .find(isPathHash);
}

function matches({ path }: PathSummary, word: string, storeDir: StoreDir): boolean {
  if (word.startsWith("/")) return absolutePath(path, storeDir).toLowerCase().startsWith(word);
  return (
    namePart(path).toLowerCase().includes(word) ||
    (word.length >= MIN_HASH_PREFIX && path.startsWith(word))
  );
}
